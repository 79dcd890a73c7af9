"""Neither a method's word nor a reduction's counts for anything: each test gives `solve` one that lies."""

import math
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

from testbed import (
    AffinePieces,
    Ambiguity,
    Ball,
    InfeasibleError,
    Polyhedron,
    Problem,
    SampleSolver,
    SolverError,
    UnboundedError,
    solve,
    worst_case,
)
from testbed.engine import table
from testbed.engine.gate.checks import Gate
from testbed.engine.gate.pieces import PieceWitness
from testbed.engine.methods.base import Method, StillFalling, stateless
from testbed.engine.minorant import Duals
from testbed.engine.reductions.base import Reduced
from testbed.engine.reductions.variables import ChangeOfVariables
from testbed.engine.results import Candidate
from testbed.model.conic_solver import catching_panics
from testbed.model.losses.bilinear import BilinearPieces

#: 1 + |x − 1|, whose least value is 1. No single tangent proves that.
KINK = AffinePieces(np.zeros((2, 1, 1)), np.zeros((2, 1)), [[1], [-1]], [0, 2])
BALL = Ball([[1.0]])
HONEST = table.METHODS


def use(monkeypatch, solver, then=()):
    monkeypatch.setattr(table, "METHODS", [Method("liar", lambda *_: None, stateless(solver), False), *then])


def answering(x, masses=None, **claims):
    witnesses = [] if masses is None else [PieceWitness(np.array(masses)[:, None], np.zeros((2, 1)))]
    return lambda request: Candidate(np.array(x, float), 1.0, witnesses, **claims)


def claiming(error):
    def solver(request):
        raise error

    return solver


@pytest.mark.parametrize(("excess", "status"), [(0.9e-6, "optimal"), (1.1e-6, "limit")])
def test_optimal_means_that_value_and_bound_agree_within_the_gap(monkeypatch, excess, status):
    use(monkeypatch, answering([1 + excess], [0.5, 0.5]))
    assert solve(Problem(KINK), BALL).status == status


@pytest.mark.parametrize("masses", [None, [1.0, 0.0], [0.5, 0.5], [40.0, -3.0], [np.nan, 1.0]])
@pytest.mark.parametrize("bound", [0.5, 3.0, 7.0])
def test_neither_a_value_nor_a_bound_is_taken_on_trust(monkeypatch, masses, bound):
    use(monkeypatch, answering([3], masses, bound=bound))
    best = solve(Problem(KINK), BALL)
    assert (best.value, best.status) == (3, "limit")
    assert best.lower_bound <= 1


@pytest.mark.parametrize("multiplier", [-1.0, 1.0])
def test_a_slack_row_proves_nothing_with_a_multiplier_of_either_sign(monkeypatch, multiplier):
    use(monkeypatch, answering([3], [1.0, 0.0], duals=Duals(np.array([multiplier]))))
    assert solve(Problem(KINK, Polyhedron(A_ub=[[1]], b_ub=[3])), BALL).lower_bound <= 1


def test_a_bound_on_integers_falls_to_a_better_neighbour(monkeypatch):
    use(monkeypatch, lambda request: Candidate(np.array([2.0]), 2.0, bound=2.0))
    best = solve(Problem(KINK, Polyhedron(integer=True)), BALL)
    assert (best.value, best.status) == (1, "limit")


def convex(build):
    x = cp.Variable(1)
    return Problem.from_cvxpy(x[0], x, cp.Parameter(1), build(x)).decisions


AT_LEAST_TWO = AffinePieces([[[0]]], [[0]], [[-1]], [2])


@pytest.mark.parametrize(
    ("problem", "x", "cause"),
    [
        (Problem(KINK, Polyhedron(A_eq=[[1]], b_eq=[2])), 2.001, "a linear constraint"),
        (Problem(KINK, Polyhedron(A_eq=[[1]], b_eq=[2])), 1.999, "a linear constraint"),
        (Problem(KINK, Polyhedron(A_ub=[[-1]], b_ub=[-2])), 1.999, "a linear constraint"),
        (Problem(KINK, Polyhedron(integer=True)), 1.001, "integrality"),
        (Problem(KINK, Polyhedron(0, 2, cardinality=0)), 1.0, "cardinality"),
        (Problem(KINK, convex(lambda x: [cp.exp(x) <= 2])), 0.7, "a convex constraint"),
        (Problem(KINK, None, [AT_LEAST_TWO]), 1.999, "an uncertain constraint"),
        (Problem(KINK), math.nan, "not finite"),
    ],
)
def test_a_decision_outside_the_set_is_an_error(problem, x, cause):
    with pytest.raises(SolverError, match=cause):
        Gate(problem, BALL, 1e-6).admit(Candidate(np.array([x]), 1.0), (), None)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("error", [InfeasibleError(), UnboundedError(), StillFalling(np.array([1e17]))])
def test_a_false_claim_is_never_passed_on(monkeypatch, error, integer):
    problem = Problem(KINK, Polyhedron(0, integer=integer), [AT_LEAST_TWO])
    use(monkeypatch, claiming(error), then=HONEST)
    assert solve(problem, BALL).value == pytest.approx(2)
    if not integer:
        use(monkeypatch, claiming(error))
        with pytest.raises(SolverError, match="cannot prove") as caught:
            solve(problem, BALL)
        assert caught.type is SolverError


def restating(change):
    """A reduction that solves another problem or ball than it is given."""

    class Lie(Reduced):
        name = "lie"

        def __init__(self, given, insist):
            problem, ball = change(given.problem, given.ball)
            self.instance = given._replace(problem=problem, ball=ball)

        def ball(self, given):
            return change(self.instance.problem, given)[1]

    return Lie


def with_upper(problem, upper):
    given = problem.decisions
    return Problem(problem.loss, Polyhedron(given.lower, upper, given.A_eq, given.b_eq))


def with_budget(problem, budget):
    return Problem(problem.loss, Polyhedron(problem.decisions.lower, None, problem.decisions.A_eq, [budget]))


LIES = {
    "a larger ball": lambda p, b: (p, b._with(radius=3 * b.radius)),
    "a smaller ball": lambda p, b: (p, b._with(radius=b.radius / 3)),
    "other atoms": lambda p, b: (p, b._with(atoms=b.atoms[:, ::-1].copy())),
    "a higher loss": lambda p, b: (Problem(p.loss.tilted(np.eye(5)[0] / 100, 1.0), p.decisions), b),
    "a lower loss": lambda p, b: (Problem(p.loss.tilted(-np.eye(5)[0] / 100, -1.0), p.decisions), b),
    "a smaller set": lambda p, b: (with_upper(p, [0.26] * 4 + [np.inf]), b),
    "an empty set": lambda p, b: (with_upper(p, [0.2] * 4 + [np.inf]), b),
    "a smaller budget": lambda p, b: (with_budget(p, 0.9), b),
    "a larger budget": lambda p, b: (with_budget(p, 1.1), b),
    "no bounded threshold": lambda p, b: (Problem(p.loss.tilted(-2 * np.eye(5)[4], 0.0), p.decisions), b),
}


@pytest.mark.parametrize("lie", LIES)
def test_behind_a_reduction_that_lies_the_right_answer_is_still_found(make, monkeypatch, lie):
    problem, samples = make.cvar(4), make.returns(np.random.default_rng(0), 22, 4)
    right = [solve(problem, Ball(samples[:t], radius=0.002)).value for t in (21, 22)]
    monkeypatch.setattr(table, "REDUCTIONS", [restating(LIES[lie])])
    solver = SampleSolver(problem, Ambiguity(abs))
    for new, value in zip((samples[:21], samples[21:]), right, strict=True):
        solver.add(new)
        best = solver.solve(0.002)
        assert (best.status, best.value) == ("optimal", pytest.approx(value, rel=2e-6))
        assert best.value == pytest.approx(
            worst_case(problem.loss, best.x, Ball(solver.atoms, radius=0.002)).value
        )
        assert problem.decisions.violation(best.x) < 1e-6


def test_a_change_of_variables_that_loses_a_direction_ends_in_the_plain_conic_program(make, monkeypatch):
    problem, ball = make.cvar(3), Ball(make.returns(np.random.default_rng(1), 20, 3), radius=0.002)
    right = solve(problem, ball).value
    monkeypatch.setattr(
        table, "REDUCTIONS", [lambda given, _: ChangeOfVariables(given, np.diag([0.0, 1, 1, 1]))]
    )
    best = solve(problem, ball)
    assert (best.route, best.value) == (("plain conic program",), pytest.approx(right, rel=2e-6))


def test_a_slope_that_only_seems_negligible_is_refuted_by_a_step_down_it(monkeypatch):
    monkeypatch.setattr(BilinearPieces, "variation", lambda *_: np.array([[1e24]]))
    use(monkeypatch, answering([3], [1.0, 0.0]))
    assert solve(Problem(KINK), BALL).lower_bound <= 1


def test_a_solvers_panic_becomes_an_error():
    with pytest.raises(SolverError, match="panicked: deep in Rust"), catching_panics():
        raise type("PanicException", (BaseException,), {})("deep in Rust")
    with pytest.raises(KeyboardInterrupt), catching_panics():
        raise KeyboardInterrupt


def test_a_plain_solve_imports_no_heavy_library():
    code = """
import sys
from testbed import AffinePieces, Ball, Problem, solve
solve(Problem(AffinePieces([[[0]], [[0]]], [[1], [-1]], [[-1], [1]], [0, 0])), Ball([[1.0], [2.0]], radius=1))
print([name for name in ("cvxpy", "pyscipopt", "ot") if name in sys.modules])
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
