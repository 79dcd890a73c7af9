"""The model of the worst case from below: for each atom, the largest of its cuts.

Most atoms keep their first cut wherever the search goes, and are summed into the objective. Only one that
has needed another cut gets a variable, for what the others add to its first.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from testbed.engine.conic.highs import add_row, new_highs
from testbed.engine.gate.recourse import RecourseWitness
from testbed.engine.methods.base import Request
from testbed.errors import INFEASIBLE, InfeasibleError, SolverError
from testbed.model.arrays import Array, Flags, Indices
from testbed.model.losses.decision_terms import MaximaTerm

#: HiGHS's status for a solution that meets every constraint.
_FEASIBLE = 2


class Cuts(NamedTuple):
    """Cut p is the loss of atom `sources[p]` after `moves[p]`, at `multipliers[p]`, less the move's price.

    It has `values[p]` at the point z = (x, price) where it was made, and `slopes[p]` in z. A source of −1 is
    a ray, whose cut must not be positive.
    """

    sources: Indices
    moves: Array
    multipliers: Array
    values: Array
    slopes: Array

    def only(self, rows: Flags | Indices) -> "Cuts":
        return Cuts._make(part[rows] for part in self)

    def joined(self, other: "Cuts") -> "Cuts":
        return Cuts._make(np.concatenate(pair) for pair in zip(self, other, strict=True))


class Proposal(NamedTuple):
    """The model's minimiser and a `bound` on its minimum, and whether the trust region holds it back."""

    point: Array
    bound: float
    is_held: bool = False


class Master:
    """The `first` cuts, one for each atom, are made at `point`. Variables are steps from it, in `units`."""

    def __init__(self, request: Request, units: Array, point: Array, first: Cuts, priced: bool) -> None:
        decisions, self._weights = request.problem.decisions, request.ball.weights
        self._size, self._units, self._first = float(request.units.losses[0]), units, first
        self._origin = origin = np.where(np.append(decisions.integer, False), np.round(point), point)
        self._heights = first.values + first.slopes @ (origin - point)
        self._lower = (np.append(decisions.lower, 0.0) - origin) / units
        self._upper = (np.append(decisions.upper, np.inf if priced else 0.0) - origin) / units
        self._whole = np.flatnonzero(decisions.integer).astype(np.int32)
        #: The objective is multiplied by this, so that an atom's variable costs about 1.
        self._factor = len(self._weights) / self._size
        self._constant = float(self._weights @ self._heights + origin[-1])
        self._highs = highs = new_highs()
        self._every = np.arange(len(units), dtype=np.int32)
        highs.addVars(len(units), self._lower, self._upper)
        costs = self._weights @ first.slopes + (self._every == len(units) - 1)
        highs.changeColsCost(len(units), self._every, costs * units * self._factor)
        for rows, levels, equal in (
            (decisions.A_eq, decisions.b_eq, True),
            (decisions.A_ub, decisions.b_ub, False),
        ):
            for row, level in zip(rows * units[:-1], levels - rows @ origin[:-1], strict=True):
                size = np.abs(row).max() or 1.0
                add_row(highs, row / size, level / size if equal else -np.inf, level / size)
        for term in request.problem.loss.parts()[1]:
            assert isinstance(term, MaximaTerm)
            slopes, levels = (
                np.c_[term.matrix, 0 * term.constants],
                term.matrix @ origin[:-1] + term.constants,
            )
            columns = self._variables(np.ones(term.groups.max() + 1), -np.inf)
            self._rows(levels, slopes, columns[term.groups])
        self._given = highs.getNumRow()
        self._columns = np.full(len(self._weights) + 1, -1)
        #: The cuts that are rows, as what each adds to its atom's first: at the origin, and its slope.
        self._cuts = first._replace(values=self._heights).only(np.zeros(0, np.intp))
        self._duals = np.zeros(0)

    def at(self, point: Array) -> Array:
        """The model of each atom's loss, shape (k,), and last the largest cut of a ray, or 0."""
        step, extra = point - self._origin, np.zeros(len(self._columns))
        np.maximum.at(extra, self._cuts.sources, self._cuts.values + self._cuts.slopes @ step)
        extra[:-1] += self._heights + self._first.slopes @ step
        return extra

    def add(self, cuts: Cuts, point: Array) -> None:
        sources, near = cuts.sources, cuts.sources >= 0
        slopes = cuts.slopes - self._first.slopes[sources] * near[:, None]
        levels = cuts.values + cuts.slopes @ (self._origin - point) - self._heights[sources] * near
        new = sources[near & (self._columns[sources] < 0)]
        self._columns[new] = self._variables(self._weights[new], 0.0)
        self._rows(levels, slopes, self._columns[sources])
        self._cuts = self._cuts.joined(cuts._replace(values=levels, slopes=slopes))

    def minimise(self, centre: Array, radius: float, fixed: bool = False) -> Proposal:
        """Within `radius` units of the `centre`, whose integers may stay `fixed`."""
        highs, middle = self._highs, (centre - self._origin) / self._units
        lower, upper = np.maximum(self._lower, middle - radius), np.minimum(self._upper, middle + radius)
        trusted = np.array([lower > self._lower, upper < self._upper])
        if fixed:
            lower[self._whole] = upper[self._whole] = middle[self._whole]
            trusted[:, self._whole] = False
        highs.changeColsBounds(len(middle), self._every, lower, upper)
        highs.run()
        if highs.getModelStatus().name != "kOptimal":
            highs.clearSolver()  # Nearly parallel cuts can spoil a basis.
            highs.run()
        self._check("kOptimal")
        solution = highs.getSolution()
        pushes = np.array(solution.col_dual[: len(middle)]) / len(self._weights)
        self._duals = np.array(solution.row_dual[self._given :]) / len(self._weights)
        is_held = bool((trusted & [pushes > 1e-11, pushes < -1e-11]).any())
        return Proposal(self._point(solution), self._value(highs.getObjectiveValue()), is_held)

    def search(self, gap: float, nodes: float, seconds: float) -> tuple[Proposal | None, float, int]:
        """With integers, and no trust region: the best point found, a bound, and the nodes that it took."""
        highs, count = self._highs, len(self._whole)
        highs.changeColsBounds(len(self._every), self._every, self._lower, self._upper)
        highs.changeColsIntegrality(count, self._whole, np.ones(count, np.uint8))
        options = {"mip_abs_gap": gap * self._factor, "mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-9}
        options |= {"mip_max_nodes": int(min(nodes, 2**31 - 1)), "time_limit": highs.getRunTime() + seconds}
        options |= {
            f"mip_heuristic_run_{name}": False
            for name in ("rins", "rens", "feasibility_jump", "root_reduced_cost")
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.run()
        self._check("kOptimal", "kSolutionLimit", "kTimeLimit")
        info, point = highs.getInfo(), self._point(highs.getSolution())
        bound, used, found = (
            self._value(info.mip_dual_bound),
            info.mip_node_count,
            info.primal_solution_status,
        )
        point[self._whole] = np.round(point[self._whole]) + 0.0
        highs.changeColsIntegrality(count, self._whole, np.zeros(count, np.uint8))
        highs.setOptionValue("time_limit", math.inf)
        return Proposal(point, bound) if found == _FEASIBLE else None, bound, max(used, 1)

    def witness(self) -> RecourseWitness:
        """The distribution that the last proposal's multipliers describe."""
        used = np.flatnonzero(self._duals > 0)
        cuts, masses = self._cuts.only(used), self._duals[used]
        taken = np.bincount(cuts.sources + 1, masses, len(self._columns))[1:]
        sources, moves, multipliers, _, _ = self._first.joined(cuts)
        return RecourseWitness(sources, np.append(self._weights - taken, masses), moves, multipliers)

    def _variables(self, weights: Array, lower: float) -> Indices:
        highs, count = self._highs, len(weights)
        first, costs, nothing = highs.getNumCol(), weights * len(self._weights), np.zeros(count, np.int32)
        highs.addCols(
            count, costs, np.full(count, lower), np.full(count, np.inf), 0, nothing, nothing[:0], costs[:0]
        )
        return first + np.arange(count)

    def _rows(self, levels: Array, slopes: Array, columns: Indices) -> None:
        """level + slope·(z − origin) ≤ the variable in `columns`, or 0 where that is −1."""
        entries = np.c_[slopes * (-self._units / self._size), columns >= 0]
        indices = np.c_[np.broadcast_to(self._every, slopes.shape), columns].astype(np.int32)
        used = np.abs(entries) > 1e-12
        starts = np.append(0, np.cumsum(used.sum(axis=1))[:-1]).astype(np.int32)
        count, upper = len(levels), np.full(len(levels), np.inf)
        self._highs.addRows(
            count, levels / self._size, upper, used.sum(), starts, indices[used], entries[used]
        )

    def _point(self, solution: Any) -> Array:
        values = np.array(solution.col_value[: len(self._units)])
        return self._origin + self._units * values.clip(self._lower, self._upper)

    def _value(self, objective: float) -> float:
        return self._constant + objective / self._factor

    def _check(self, *accepted: str) -> None:
        status = self._highs.getModelStatus()
        if status.name == "kInfeasible":
            raise InfeasibleError(INFEASIBLE)
        if status.name not in accepted:
            raise SolverError(f"HiGHS ended with the status {self._highs.modelStatusToString(status)}")
