"""Models of the worst case from below, made of cuts. All numbers here are in the problem's units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.engine.conic.clarabel_program import DecisionBlock, Program
from testbed.engine.conic.highs import add_row, new_highs
from testbed.engine.results import Budget
from testbed.errors import INFEASIBLE, InfeasibleError, SolverError
from testbed.model.arrays import Array
from testbed.model.losses.decision_terms import DecisionTerm
from testbed.model.sets import Polyhedron

#: HiGHS's status for a solution that meets every constraint.
_FEASIBLE = 2


@dataclass(frozen=True)
class Plane:
    """The plane through `value` at `point`: below the loss if `function` is 0, or else a constraint."""

    point: Array
    value: float
    slope: Array
    function: int

    @property
    def objective(self) -> bool:
        return self.function == 0

    def at(self, y: Array) -> float:
        return self.value + float(self.slope @ (y - self.point))


@dataclass(frozen=True)
class Proposal:
    """The model's minimiser and minimum. `pressed` marks the coordinates that a bound holds back.

    `weights` are the multipliers of the cuts, in the order given.
    """

    point: Array
    bound: float
    pressed: NDArray[np.bool_]
    weights: Array


class Pattern(NamedTuple):
    """`bounds` (2, n) fix the best discrete choices found, if any were; `point` lies within them."""

    bounds: Array | None
    point: Array
    bound: float
    nodes: int


class LinearMaster:
    """The maximum of the cuts, minimised by HiGHS from its previous basis."""

    def __init__(self, decisions: Polyhedron) -> None:
        self.size = len(decisions.lower)
        self.highs = highs = new_highs()
        #: What each row was divided by. The decisions' own come first.
        self.sizes: list[float] = []
        self.given = len(decisions.b_eq) + len(decisions.b_ub)
        highs.addVars(self.size + 1, np.append(decisions.lower, -np.inf), np.append(decisions.upper, np.inf))
        highs.changeColCost(self.size, 1.0)
        for row, level in zip(decisions.A_eq, decisions.b_eq, strict=True):
            self._row(row, level, level)
        for row, level in zip(decisions.A_ub, decisions.b_ub, strict=True):
            self._row(row, -np.inf, level)

    def add(self, cut: Plane) -> None:
        self._row(np.append(cut.slope, -float(cut.objective)), -np.inf, -cut.at(0 * cut.point))

    def minimise(self, lower: Array, upper: Array) -> Proposal:
        highs = self.highs
        highs.changeColsBounds(self.size, np.arange(self.size, dtype=np.int32), lower, upper)
        highs.run()
        if highs.getModelStatus().name not in ("kOptimal", "kInfeasible"):
            highs.clearSolver()  # Nearly parallel cuts can spoil a basis.
            highs.run()
        self._check("kOptimal")
        solution = highs.getSolution()
        point, duals = np.array(solution.col_value), np.array(solution.col_dual)
        weights = (-np.array(solution.row_dual) / self.sizes)[self.given :]
        return Proposal(point[:-1], float(point[-1]), np.abs(duals[:-1]) > 1e-10, weights)

    def _check(self, *accepted: str) -> None:
        status = self.highs.getModelStatus()
        if status.name == "kInfeasible":
            raise InfeasibleError(INFEASIBLE)
        if status.name not in accepted:
            raise SolverError(f"HiGHS ended with the status {self.highs.modelStatusToString(status)}")

    def _row(self, row: Array, lower: float, upper: float) -> None:
        largest = np.abs(row).max() or 1.0
        size = largest / np.clip(largest, 1, 100)  # Steep cuts keep the objective's coefficient visible.
        self.sizes.append(size)
        add_row(self.highs, row / size, lower / size, upper / size)


class IntegerMaster(LinearMaster):
    """The same model with its integers, and a switch for each coordinate under the cardinality limit."""

    def __init__(self, decisions: Polyhedron, gap: float) -> None:
        super().__init__(decisions)
        highs = self.highs
        highs.setOptionValue("presolve", "on")
        highs.setOptionValue("mip_feasibility_tolerance", 1e-9)
        highs.setOptionValue("mip_rel_gap", gap / 4)
        highs.setOptionValue("mip_abs_gap", gap / 400)
        for heuristic in ("rins", "rens", "feasibility_jump", "root_reduced_cost"):
            highs.setOptionValue(f"mip_heuristic_run_{heuristic}", False)
        self.decisions = decisions
        limit = decisions.cardinality
        self.among = np.zeros(0, np.intp) if limit is None or limit.among is None else limit.among
        switches = self.size + 1 + np.arange(len(self.among))
        if limit is not None:
            highs.addVars(len(switches), np.zeros(len(switches)), np.ones(len(switches)))
            self._row(np.r_[np.zeros(self.size + 1), np.ones(len(switches))], 0, limit.limit)
            for k, switch in zip(self.among, switches, strict=True):
                for sign, bound in zip((-1.0, 1.0), decisions.implied_bounds, strict=True):
                    row = np.zeros(switch + 1)
                    row[k], row[switch] = sign, -sign * bound[k]
                    self._row(row, -np.inf, 0)
        whole = np.r_[np.flatnonzero(decisions.integer), switches].astype(np.int32)
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))

    def pattern(self, budget: Budget, nodes: int, patient: bool) -> "Pattern":
        """Search with what `nodes` leave of the budget. A `patient` search goes on until it has a point."""
        highs = self.highs
        attempts = [(max(budget.nodes - nodes, 1), max(budget.seconds_left(), 0.01), math.inf)]
        for most, seconds, solutions in attempts + patient * [(math.inf, math.inf, 1)]:
            highs.setOptionValue("mip_max_nodes", int(min(most, 2**31 - 1)))
            highs.setOptionValue("mip_max_improving_sols", int(min(solutions, 2**31 - 1)))
            highs.setOptionValue("time_limit", seconds)
            highs.run()
            self._check("kOptimal", "kSolutionLimit", "kTimeLimit")
            info = highs.getInfo()
            if found := info.primal_solution_status == _FEASIBLE:
                break
        values, used = np.array(highs.getSolution().col_value), max(info.mip_node_count, 1)
        if not found:
            return Pattern(None, values, info.mip_dual_bound, used)
        point = values[: self.size]
        bounds = np.where(self.decisions.integer, np.round(point) + 0.0, self.decisions.bounds(self.size))
        bounds[:, self.among[values[self.size + 1 :] < 0.5]] = 0.0
        return Pattern(bounds, np.clip(point, bounds[0], bounds[1]), info.mip_dual_bound, used)


class CurvedMaster:
    """y·curvature·y, which every piece shares, plus the maximum of cuts below the rest. It takes cones.

    Each function's `terms` stay exact too. They are in the loss's own units, of which it has `sizes`.
    """

    def __init__(
        self, decisions: Polyhedron, curvature: Array, terms: Sequence[Sequence[DecisionTerm]], sizes: Array
    ) -> None:
        self.decisions, self.curvature, self.terms, self.sizes = decisions, curvature, terms, sizes
        self.functions: list[int] = []
        self.rows: list[Array] = []

    def add(self, cut: Plane) -> None:
        bend = self.curvature @ cut.point * cut.objective
        slope = cut.slope - 2 * bend
        self.functions.append(cut.function)
        self.rows.append(np.r_[-slope, cut.objective, slope @ cut.point + bend @ cut.point - cut.value])

    def minimise(self, lower: Array, upper: Array) -> Proposal:
        program = Program()
        block = DecisionBlock(program, self.decisions, lower, upper, np.ones(len(lower)))
        level, cuts = program.variables(1), np.array(self.rows)
        matrix, constants = block.express(cuts[:, :-2], cuts[:, -1])
        rows = program.nonnegative(constants)
        program.add_matrix(rows, np.r_[block.columns, level], np.c_[matrix, cuts[:, -2]])
        for function, (terms, size) in enumerate(zip(self.terms, self.sizes, strict=True)):
            levels, units = block.levels(terms)
            program.add(rows[np.equal(self.functions, function), None], levels, -units / size)
        bend = self.curvature @ block.offset
        costs = np.append(2 * bend[block.free], 1.0)
        answer = program.minimise(
            np.r_[block.columns, level], costs, self.curvature[np.ix_(block.free, block.free)], careful=True
        )
        point = block.read(answer)
        pressed = np.minimum(point - lower, upper - point) < 1e-2 * (upper - lower)
        bound = answer.bound + float(bend @ block.offset)
        return Proposal(point, bound, pressed, answer.dual[rows])
