"""The engine's two functions, which check their input."""

from numpy.typing import ArrayLike

from testbed.engine.adversary.dispatch import evaluate
from testbed.engine.chain import Search
from testbed.engine.restating import Restating
from testbed.engine.results import Budget, Limits, Solution
from testbed.engine.table import methods_of
from testbed.errors import InputError
from testbed.model.arrays import frozen
from testbed.model.ball import AmbiguitySet, WorstCase
from testbed.model.losses import Loss
from testbed.model.problem import Problem

ENGINES = ("auto", "textbook")


def worst_case(loss: Loss, x: ArrayLike, ball: AmbiguitySet, engine: str = "auto") -> WorstCase:
    """The largest expected loss at one decision, over the distributions in a ball.

    Args:
        loss: The loss of a decision and a sample.
        x: The decision, shape (n,).
        ball: The distributions from which the adversary chooses: a `Ball` or a `DivergenceBall`.
        engine: "auto" is the fastest exact method, and "textbook" the papers' conic program.

    >>> from testbed import AffinePieces, Ball
    >>> loss = AffinePieces(A=[[[1.0]]], a=[[0.0]], b=[[0.0]], c=[0.0])  # x · u
    >>> worst_case(loss, [2.0], Ball([[1.0], [3.0]], radius=0.5)).value
    5.0
    """
    check_input(loss, ball, engine)
    return evaluate(loss, frozen("x", x, (loss.decision_size,)), ball, engine)


def solve(
    problem: Problem,
    ball: AmbiguitySet,
    start: Solution | None = None,
    engine: str = "auto",
    *,
    limits: Limits | None = None,
    solver: str | None = None,
) -> Solution:
    """The decision with the least worst case over a ball, and a proved lower bound on that minimum.

    Args:
        problem: The loss, the decisions and the uncertain constraints.
        ball: The distributions from which the adversary chooses: a `Ball` or a `DivergenceBall`.
        start: An earlier solution of the same problem, for any ball. It changes only the time taken.
        engine: "auto" chooses the fastest exact method. "textbook" is the papers' conic program in CVXPY.
        limits: When to stop, and the gap that counts as optimal. None means `Limits()`.
        solver: With "textbook", the name of a solver that CVXPY knows.

    Raises:
        InfeasibleError: No decision meets the constraints.
        UnboundedError: The worst case has no finite minimum.
        SolverError: No feasible decision was found, and no proof that there is none.

    >>> from testbed import AffinePieces, Ball
    >>> absolute_error = AffinePieces([[[0]], [[0]]], [[1], [-1]], [[-1], [1]], [0, 0])
    >>> best = solve(Problem(absolute_error), Ball([[1.0], [2.0], [7.0]], radius=0.5))
    >>> best.x.round(4), round(best.value, 4), best.status
    (array([2.]), 2.5, 'optimal')
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, not {type(problem).__name__}")
    check_input(problem.loss, ball, engine)
    if solver is not None and engine != "textbook":
        raise InputError('a solver can be named only with engine="textbook"')
    if start is not None and not isinstance(start, Solution):
        raise InputError(f"start must be what an earlier solve returned, not {type(start).__name__}")
    if limits is not None and not isinstance(limits, Limits):
        raise InputError(f"limits must be a Limits, not {type(limits).__name__}")
    x = None if start is None else frozen("start.x", start.x, (problem.loss.decision_size,))
    ball, budget, methods = ball.essential(), Budget(limits or Limits()), methods_of(engine, solver)
    restating = Restating(ball)
    return restating.leave(Search(*restating.enter(problem, ball), budget, x).run(methods))


def check_input(loss: Loss, ball: AmbiguitySet, engine: str) -> None:
    if engine not in ENGINES:
        raise InputError(f"engine must be one of {ENGINES}, not {engine!r}")
    if not isinstance(loss, Loss):
        raise InputError(f"loss must be a Loss, such as AffinePieces, not {type(loss).__name__}")
    if not isinstance(ball, AmbiguitySet):
        raise InputError(f"ball must be a Ball or a DivergenceBall, not {type(ball).__name__}")
    if ball.atoms.shape[1] != loss.sample_size:
        raise InputError(
            f"the loss takes samples of {loss.sample_size} numbers, the atoms have {ball.atoms.shape[1]}"
        )
