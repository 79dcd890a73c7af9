"""The papers' conic reformulation through CVXPY: the reference that every fast path is held to.

Each loss writes its own worst case as cones. This adds the decisions, runs a solver, and reads its duals.
"""

import math
from typing import Any

import cvxpy as cp
import numpy as np

from testbed.engine.conic import cvxpy_program
from testbed.engine.conic.clarabel_program import row_sizes
from testbed.engine.gate.pieces import PieceWitness
from testbed.engine.gate.reweighting import WeightWitness
from testbed.engine.methods.base import Request
from testbed.engine.minorant import Witness
from testbed.engine.results import Budget, Candidate, Declined
from testbed.errors import InputError, Unsupported
from testbed.model.arrays import Array
from testbed.model.ball import AmbiguitySet, Ball
from testbed.model.losses import Loss
from testbed.model.losses.penalised import in_variables
from testbed.model.sets import Polyhedron

#: Rounding in a larger entry nears a mixed-integer solver's tolerance, and from about 1e8 HiGHS gives false
#: bounds and false claims of infeasibility. Neither could be checked, so other methods take such a program.
_LARGEST_INTEGER_ENTRY = 1e6


def solve_textbook(request: Request, solver: str | None) -> Candidate:
    """A minimiser, or the incumbent at a limit. With integers, the bound is the solver's own."""
    problem, ball, units, budget, _, _ = request
    decisions, functions = problem.decisions, (problem.loss, *problem.constraints)
    scale = np.where(decisions.integer, 1.0, units.decision)
    whole = (np.flatnonzero(decisions.integer),) if decisions.integer.any() else False
    scaled = cp.Variable(len(scale), integer=whole)
    constraints = [*_rows(decisions, scaled, scale), *_other_limits(decisions, scaled, scale)]
    duals: list[list[Any]] = [[] for _ in functions]
    objective, *excesses = (
        ball.conic_worst_case(
            in_variables(function, 0 * scale, np.diag(scale)), scaled, unit, constraints, own
        )
        for function, unit, own in zip(functions, units.losses, duals, strict=True)
    )
    # A variable objective has no constant, which solvers leave out of the bounds they report.
    level = cp.Variable()
    limited = [excess <= 0 for excess in excesses]
    program = cp.Problem(cp.Minimize(level), [*constraints, *limited, objective <= level])
    solver = _choose(program, solver)
    if program.is_mixed_integer() and _largest_entry(program, solver) > _LARGEST_INTEGER_ENTRY:
        raise Declined
    try:
        cvxpy_program.run(program, solver, **_options(solver, program.is_mixed_integer(), budget))
    except cvxpy_program.StoppedEmpty:
        cvxpy_program.run(program, solver, **_until_feasible(solver, budget))
    x, size = _cleaned(scale * scaled.value, decisions, scale), float(units.losses[0])
    value = size * float(program.value)
    if program.is_mixed_integer():
        return Candidate(x, value, bound=size * _integer_bound(program, solver))
    if not all(own and own[0][0].dual_value is not None for own in duals):
        return Candidate(x, value)
    witnesses = [_witness(function, ball, own) for function, own in zip(functions, duals, strict=True)]
    factors = [
        float(np.sum(row.dual_value)) * size / unit
        for row, unit in zip(limited, units.losses[1:], strict=True)
    ]
    return Candidate(x, value, witnesses, factors)


def _witness(loss: Loss, ball: AmbiguitySet, duals: list[Any]) -> Witness:
    """From each piece's constraint on the levels, and those on the norms of its slopes."""
    masses = np.array([levels.dual_value for levels, _ in duals]).reshape(len(duals), -1).clip(1e-300)
    if not isinstance(ball, Ball):
        return WeightWitness(masses)
    shifts = np.zeros((*masses.shape, loss.sample_size))
    for j, (_, norms) in enumerate(duals):
        if norms:
            moves = -norms[0].dual_value[1] if len(norms) == 1 else norms[0].dual_value - norms[1].dual_value
            moves = ball.steps * np.reshape(moves, (-1, loss.sample_size))
            # Atoms that share a cone move alike.
            shifts[j] = (
                moves if len(moves) == len(ball.atoms) else np.outer(masses[j] / masses[j].sum(), moves)
            )
    return PieceWitness(masses, shifts)


def _cleaned(x: Array, decisions: Polyhedron, scale: Array) -> Array:
    """`x` without the solver's noise on its bounds, integers and zeros."""
    x = np.clip(np.where(decisions.integer, np.round(x) + 0.0, x), decisions.lower, decisions.upper)
    if decisions.cardinality is not None and (among := decisions.cardinality.among) is not None:
        x[among[np.argsort(-np.abs(x / scale)[among])[decisions.cardinality.limit :]]] = 0.0
    return x


def _rows(decisions: Polyhedron, scaled: Any, scale: Array) -> list[Any]:
    constraints = []
    for rows, limits, equal in (
        (decisions.A_eq, decisions.b_eq, True),
        (decisions.A_ub, decisions.b_ub, False),
    ):
        if len(rows):
            sizes = row_sizes(rows * scale, limits)
            excess = (rows * scale / sizes[:, None]) @ scaled - limits / sizes
            constraints.append(excess == 0 if equal else excess <= 0)
    return constraints


def _other_limits(decisions: Polyhedron, scaled: Any, scale: Array) -> list[Any]:
    """The bounds, the cardinality limit and the cones."""
    constraints = []
    for sign, bound in ((-1, decisions.lower / scale), (1, decisions.upper / scale)):
        finite = np.flatnonzero(np.isfinite(bound))
        if len(finite):
            weights = sign / row_sizes(np.ones((len(finite), 1)), bound[finite])
            constraints.append(cp.multiply(weights, scaled[finite]) <= weights * bound[finite])
    if decisions.cardinality is not None:
        among = decisions.cardinality.among
        lower, upper = ((bound / scale)[among] for bound in decisions.implied_bounds)
        used = cp.Variable(len(lower), boolean=True)
        constraints += [scaled[among] <= cp.multiply(upper, used), scaled[among] >= cp.multiply(lower, used)]
        constraints.append(cp.sum(used) <= decisions.cardinality.limit)
    if decisions.cones is not None:
        form = decisions.cones.substituted(np.zeros(len(scale)), np.diag(scale)).balanced().cones
        constraints += form.for_cvxpy(
            cp.hstack([scaled, cp.Variable(form.auxiliary)]) if form.auxiliary else scaled
        )
    return constraints


def _choose(program: cp.Problem, solver: str | None) -> str:
    if solver is not None:
        if solver.upper() not in cp.installed_solvers():
            raise InputError(
                f"solver {solver!r} is not installed; these are: {', '.join(cp.installed_solvers())}"
            )
        return solver.upper()
    if not program.is_mixed_integer():
        return cp.CLARABEL
    kinds = {type(constraint) for constraint in program.constraints}
    if kinds & {cp.PowCone3D, cp.ExpCone, cp.PSD}:
        raise Unsupported('no open solver takes power cones, or their like, with integers: use engine="auto"')
    return cp.HIGHS if cp.SOC not in kinds and program.is_lp() else cp.SCIP


def _largest_entry(program: cp.Problem, solver: str) -> float:
    """In the rows and right-hand sides that the solver would get. CVXPY keeps them for the solve."""
    data = program.get_problem_data(solver)[0]
    parts = [data[name] for name in ("A", "b", "F", "G") if data.get(name) is not None]
    return max(float(abs(part).max()) for part in parts if part.size)


def _options(solver: str, discrete: bool, budget: Budget) -> dict[str, Any]:
    seconds, nodes = min(max(budget.seconds_left(), 0.0), 1e9), int(min(budget.nodes, 2**31 - 1))
    if solver == cp.SCIP:
        stops = {"limits/time": seconds, "limits/gap": budget.gap / 2, "limits/totalnodes": nodes}
        # SCIP's bundled nonlinear solver, which only heuristics use, can abort the process on many cones.
        return {
            "scip_params": stops | {"numerics/feastol": 1e-7, "nlp/disable": True, "misc/catchctrlc": False}
        }
    if solver == cp.SCIPY and discrete:
        return {"scipy_options": {"mip_rel_gap": budget.gap / 2}}
    if solver == cp.HIGHS and discrete:
        gaps = {
            "mip_rel_gap": budget.gap / 2,
            "mip_abs_gap": budget.gap / 200,
            "mip_feasibility_tolerance": 1e-8,
        }
        return {"time_limit": seconds, "mip_max_nodes": nodes, **gaps}
    return {}


def _until_feasible(solver: str, budget: Budget) -> dict[str, Any]:
    """Options that stop a search at its first feasible decision, and not before."""
    options = _options(solver, True, budget)
    if solver == cp.SCIP:
        options["scip_params"] |= {"limits/time": 1e9, "limits/totalnodes": -1, "limits/bestsol": 1}
    elif solver == cp.HIGHS:
        options |= {"time_limit": 1e9, "mip_max_nodes": 2**31 - 1, "mip_max_improving_sols": 1}
    return options


def _integer_bound(program: cp.Problem, solver: str) -> float:
    details: Any = program.solver_stats.extra_stats
    if solver == cp.SCIP:
        bound = details["model"].getDualbound()
        return -math.inf if bound <= -1e19 else float(bound)
    if solver == cp.HIGHS:
        return float(details.mip_dual_bound)
    # "Optimal" means within the solver's own gap, so only a bound that it reports is one.
    for name in ("mip_dual_bound", "ObjBound"):
        if (
            bound := details.get(name) if isinstance(details, dict) else getattr(details, name, None)
        ) is not None:
            return float(bound)
    return -math.inf
