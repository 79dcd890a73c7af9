"""How fast to move towards a target decision, when a change has a cost."""

import math
from contextlib import suppress

import numpy as np

from algorithms.parts.hedge import Hedge
from algorithms.parts.mixer import mixed
from testbed import Limits, Task, UnboundedError
from testbed.engine import AtomSolver
from testbed.model.arrays import Array
from testbed.saved.state import Stateful

#: The shares of the way to the target that a path goes in each round.
RATES = (1.0, 0.3, 0.1, 0.03, 0.01)
#: The multiples of the cost that a path weighs against one round's worst case.
COST_FACTORS = (0.15, 1.0)


class Paths(Stateful):
    """Several ways to trade, blended by `Hedge`, each of which holds its own decision and pays its own costs.

    Judged from the learner's previous decision, standing still would always look best, since a change costs
    at once and pays over many rounds.
    """

    state_attributes = "_held _before _expected _hedge _solvers _draws"

    def __init__(self, task: Task, limits: Limits) -> None:
        self._task = task
        self._is_discrete = task.problem.decisions.is_discrete
        self._rates = RATES[:1] if self._is_discrete else RATES
        self._solvers = [AtomSolver(task.problem, task.ambiguity, limits=limits) for _ in COST_FACTORS]
        self._hedge = Hedge(len(self._rates) + len(COST_FACTORS), math.inf)
        self._draws = task.rng.exponential(size=len(self._hedge.weights)) if self._is_discrete else None
        #: Each path's decision (P, n), those before them, and the learner's own, if nobody corrects it.
        self._held: Array | None = None
        self._before: Array | None = None
        self._expected: Array | None = None

    def carry(self, sample: Array) -> None:
        """Charge each path for a `sample`, and let a portfolio's weights drift."""
        problem, held = self._task.problem, self._held
        if held is None or self._expected is None or problem.switching is None:
            return
        before = held if self._before is None else self._before
        samples = np.broadcast_to(sample, (len(held), len(sample)))
        self._hedge.update(problem.switching.paired(held, before[:, problem.switching.coordinates], samples))
        self._before = None
        if problem.holdings is not None:
            self._held = np.array([problem.holdings.drifted(x, sample) for x in held])
            self._expected = problem.holdings.drifted(self._expected, sample)

    def move(self, target: Array, atoms: Array, weights: Array, radius: float) -> Array:
        """The decision to play. The ball around the weighted `atoms` is for the paths that solve."""
        problem, before = self._task.problem, self._starts()
        assert problem.switching is not None
        held, costly = np.tile(target, (len(self._hedge.weights), 1)), problem.switching.coordinates
        for x, start, rate in zip(held, [] if before is None else before, self._rates, strict=False):
            if rate < 1:
                x[costly] += (1 - rate) * (start - target)[costly]
                x[:] = problem.decisions.project(x, problem.scale)
        for k, solver in enumerate(self._solvers, len(self._rates)):
            own = problem.after(None if before is None else before[k])
            solver.problem = own.with_cost_factor(COST_FACTORS[k - len(self._rates)])
            with suppress(UnboundedError):  # The ball is too small to bound it, and the target stands.
                held[k] = solver.solve(atoms, weights, radius).x
        self._held, self._before = held, before
        self._expected = mixed(self._hedge.weights, held, self._draws)
        return self._expected.copy()

    def _starts(self) -> Array | None:
        """Where each path stands, after any correction that the user has made to what is in force."""
        problem, previous = self._task.problem, self._task.previous
        assert problem.switching is not None
        if self._held is not None and self._expected is not None and previous is not None:
            return self._held + (previous - self._expected)
        if previous is None and problem.switching.first is not None:
            previous = np.array(problem.first_decision())
            previous[problem.switching.coordinates] = problem.switching.first
        return None if previous is None else np.tile(previous, (len(self._hedge.weights), 1))
