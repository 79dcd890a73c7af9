"""Exact solves for pieces that are affine in the sample, on a few of the atoms and the means of the others.

The mean of a group of atoms has at most the group's average loss, and just that if they all select
the same piece. So a program over merged atoms gives a lower bound, which is exact once no merged
atom has crossed a kink. Atoms near a kink stay apart; those that cross are released, and it repeats.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from dro_common.conventions import FEASIBILITY
from testbed.engine.accelerators.grouping import Grouping
from testbed.engine.accelerators.relaxation import Relaxed, solve_relaxation
from testbed.engine.adversary.free_support import Selection
from testbed.engine.gate.bounds import lower_bound
from testbed.engine.methods.base import Request
from testbed.engine.methods.cutting_planes import solve_by_cuts
from testbed.engine.minorant import Minorant, Region
from testbed.engine.results import Budget, Candidate, Declined, Limits
from testbed.engine.units import ALLOWED_EXCESS, Units
from testbed.errors import INFEASIBLE, InfeasibleError, SolverError, UnboundedError
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.problem import Problem


class SupportBinds(Declined):
    """The support changes the answer, so the free problem's minimiser `x` is only a start."""


def refusal(problem: Problem, ball: Ball) -> str | None:
    pieces = [function.parts()[0].view(BilinearPieces) for function in (problem.loss, *problem.constraints)]
    flat = all(part and not part.is_curved for part in pieces) and ball.flip is None
    return None if flat else "it takes pieces that are affine in the sample, and no label flips"


def solve_by_merging(request: Request) -> Candidate:
    problem, ball, units, budget, start, _ = request
    region = Region.between(problem.decisions.lower, problem.decisions.upper)
    return solve_merged(
        problem, ball, units, budget.gap, region, _approach(request, region) if start is None else start
    )


def solve_merged(
    problem: Problem,
    ball: Ball,
    units: Units,
    gap: float,
    region: Region,
    start: Array | None,
    cutoff: float = math.inf,
) -> Candidate:
    """Minimise over `region`, stopping early once the bound reaches `cutoff`. May raise `SupportBinds`.

    The bound is proved, and so is an `InfeasibleError`.
    """
    cores, terms = zip(*(function.parts() for function in (problem.loss, *problem.constraints)), strict=True)
    functions = [core.view(BilinearPieces) for core in cores]
    if start is None:
        start, apart = _cold_start(problem, ball, units, region)
    else:
        apart = 24 + int((np.abs(start) > 1e-5 * units.decision).sum()) * 3 // 2
    groupings = [Grouping(Selection(function, start, ball), ball, apart) for function in functions]
    careful = False
    while True:
        groups = [grouping.merged() for grouping in groupings]
        try:
            relaxed = solve_relaxation(
                functions, terms, groups, problem.decisions, region, ball, units, start, careful
            )
        except UnboundedError:
            merged = [g for g in groupings if len(g.reference.heights) > 1 and not g.apart.all()]
            if not merged:
                raise  # A support only lowers the worst case, so it is unbounded with one too.
            apart *= 3
            for grouping in merged:
                grouping.release(np.flatnonzero(~grouping.apart), apart)
            continue
        witnesses = list(map(Grouping.spread, groupings, relaxed.witnesses))
        # A constraint's multiplier is its witness's total mass, with every function in its own unit.
        factors = (
            np.array([witness.masses.sum() for witness in witnesses]).clip(0) * units.losses[0] / units.losses
        )
        factors[0] = relaxed.bound < math.inf
        prove = partial(_proved, problem, units, region, replace(relaxed, witnesses=witnesses), factors)
        if relaxed.bound == math.inf:
            raise _infeasibility(prove, ball, units, start)
        selections = [Selection(function, relaxed.x, ball) for function in functions]
        values = [
            part.value + sum(term(relaxed.x) for term in own)
            for part, own in zip(selections, terms, strict=True)
        ]
        value, excess = values[0], float((values[1:] / units.losses[1:]).max(initial=0.0))
        tolerance = units.tolerance(value, gap)
        solved = (
            value - relaxed.bound <= tolerance / 4 and excess <= ALLOWED_EXCESS
        ) or relaxed.bound >= cutoff
        if not solved and any(len(g.crossed(s)) for g, s in zip(groupings, selections, strict=True)):
            for grouping, selection in zip(groupings, selections, strict=True):
                grouping.refine(selection, apart)
            continue
        bound, wanted = prove(ball), min(value - tolerance / 2, cutoff)
        if (
            bound < wanted
            and ball.support is not None
            and prove(ball._with(support=None)) > bound + tolerance / 4
        ):
            raise SupportBinds(relaxed.x)
        if careful or (solved and bound >= wanted):
            break
        careful = True  # The merging is exact, so the solver was not.
    if bound < cutoff and excess > FEASIBILITY:
        raise SolverError("Clarabel's decision breaks an uncertain constraint")
    return Candidate(relaxed.x, value, witnesses, factors[1:], relaxed.duals, bound=bound)


def _proved(
    problem: Problem, units: Units, region: Region, relaxed: Relaxed, factors: Array, ball: Ball
) -> float:
    """The bound that the duals prove over `ball`. From a claim of infeasibility, it is one on zero."""
    below, terms = Minorant(relaxed.x, 0.0, 0 * relaxed.x), []
    for function, witness, factor in zip(
        (problem.loss, *problem.constraints), relaxed.witnesses, factors.tolist(), strict=True
    ):
        core, own = function.parts()
        below += factor * witness.minorant(core, relaxed.x, ball, region)
        terms += [(factor, term) for term in own]
    decisions, is_ray = problem.decisions, not factors[0]
    return lower_bound(below, terms, decisions, relaxed.duals, units.scale, region, is_ray=is_ray).value


def _infeasibility(prove: Callable[[Ball], float], ball: Ball, units: Units, start: Array) -> Exception:
    """The ray is scaled to prove that the loss's size is at most zero; a tenth of that is enough."""
    if prove(ball) > units.losses[0] / 10:
        return InfeasibleError(INFEASIBLE)
    if ball.support is not None and prove(ball._with(support=None)) > units.losses[0] / 10:
        return SupportBinds(start)
    return SolverError("Clarabel's claim of infeasibility is not proved by its ray")


def _approach(request: Request, region: Region) -> Array | None:
    """With very many atoms, a start near the optimum; else None.

    From a subsample's solution, thousands of atoms would cross a kink and enter the conic program.
    A cut costs one pass over the atoms, and the number of cuts does not grow with them.
    """
    problem, ball, units, budget, _, _ = request
    stride = len(ball.atoms) // (100 * len(units.decision))
    if stride < 4 or problem.constraints or problem.decisions.cones:
        return None
    sample = ball._with(
        atoms=ball.atoms[::stride],
        weights=ball.weights[::stride] / ball.weights[::stride].sum(),
        support=None,
    )
    rough = Budget(Limits(gap=1e-4, seconds=max(budget.seconds_left(), 0)))
    with suppress(SolverError):  # The whole may still have a solution.
        start = solve_merged(problem, sample, units, 1e-2, region, None).x
        return solve_by_cuts(request._replace(budget=rough, start=start)).x
    return None


def _cold_start(problem: Problem, ball: Ball, units: Units, region: Region) -> tuple[Array, int]:
    """The solution for a subsample, and how many atoms are likely to cross a kink on the way from it."""
    count, size = len(ball.atoms), len(units.decision)
    if count > 100 + 3 * size:
        weights = ball.weights[::4]
        sample = ball._with(atoms=ball.atoms[::4], weights=weights / weights.sum(), support=None)
        with suppress(SolverError):  # The whole may still have a solution.
            x = solve_merged(problem, sample, units, 1e-1, region, None).x
            return x, int(30 + size + math.sqrt(count * size) / 4)
    return problem.first_decision(), 100 + 3 * size
