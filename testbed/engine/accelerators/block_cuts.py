"""Cutting planes for a sum of maxima, with a model of its own for each block.

One plane a round would need thousands of rounds in a hundred dimensions. A block depends on few coordinates,
so a dozen planes settle it. `block_model.py` has the planes, and this file the rounds.
"""

import math

import numpy as np
from scipy import sparse

from testbed.engine.accelerators.block_model import BlockModel, Planes
from testbed.engine.adversary.sums import SumAdversary, needs_no_expansion
from testbed.engine.conic.clarabel_program import DecisionBlock, Program
from testbed.engine.methods.base import Request
from testbed.engine.minorant import Duals
from testbed.engine.results import Budget, Candidate, Declined, Limits
from testbed.engine.units import Units
from testbed.errors import InfeasibleError
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.losses import SumOfMaxima
from testbed.model.problem import Problem

_MOST_ROUNDS = 150
#: After this many rounds without progress, the units are too poor to go on in.
_PATIENCE = 5
#: A worst case is sought only to this share of the open gap, and of what transport gains.
_ROUGH = 1e-3
#: Half-widths, in units of the decision, of the box that keeps the model bounded.
_FIRST_REACH, _LEAST_REACH, _LAST_REACH = 4.0, 1e-2, 1e6


def refusal(problem: Problem, ball: Ball) -> str | None:
    loss = problem.loss.parts()[0].view(SumOfMaxima)
    takes = not problem.constraints and loss is not None and needs_no_expansion(loss, ball)
    return None if takes else "it takes one sum of maxima, over a ball in which the sum stays apart"


def solve_by_blocks(request: Request) -> Candidate:
    problem, ball, units, budget, start, _ = request
    (core, terms), decisions = problem.loss.parts(), problem.decisions
    loss = core.view(SumOfMaxima)
    assert loss is not None
    if start is None and ball.radius > 0 and not loss.separates_over(ball):
        # Far from the answer many atoms would move, and each would get a model of its own.
        rough = Budget(Limits(gap=1e-2, seconds=max(budget.seconds_left(), 0)))
        start = solve_by_blocks(request._replace(ball=ball._with(radius=0.0), budget=rough)).x
    adversary, model = SumAdversary(loss, ball), BlockModel(loss.blocks, ball)
    x = problem.first_decision() if start is None else decisions.project(start, units.decision)
    best, bound, price, reach = Candidate(x, math.inf), -math.inf, None, _FIRST_REACH
    proof = None
    allowed, gap, least_gap, idle, pressed = 0.0, math.inf, math.inf, 0, False
    for _ in range(_MOST_ROUNDS):
        here = adversary.at(x, allowed)
        bracket = here.search(price)
        value, price = here.nominal + bracket.bound + allowed + sum(term(x) for term in terms), bracket.price
        tolerance = units.tolerance(min(value, best.value), budget.gap) / 2
        # The box grows where it holds back good steps, and shrinks where single atoms' models mislead.
        if pressed and (value < best.value - gap / 2 or gap <= tolerance):
            reach, least_gap = 4 * reach, math.inf
        elif value > best.value + gap / 10 and model.apart.any():
            reach = max(float(np.abs((x - best.x) / units.decision).max()) / 2, _LEAST_REACH / len(x))
        if value < best.value:
            best, idle = Candidate(x, value, price=price), 0 if value < best.value - tolerance else idle
        if best.value - bound <= tolerance or budget.spent(0) or idle > _PATIENCE:
            break
        if reach > _LAST_REACH:
            raise Declined(best.x)
        model.add(here, bracket)
        try:
            x, lowest, weights, duals = _minimise(planes := model.planes(), problem, units, best.x, reach)
        except InfeasibleError:  # The start is feasible, so this is the solver's trouble.
            raise Declined(best.x) from None
        gap = best.value - lowest
        pressed = bool((np.abs(x - best.x) > 0.99 * reach * units.decision).any())
        least_gap, idle = min(least_gap, gap), 0 if gap < least_gap - tolerance / 100 else idle + 1
        allowed = _ROUGH * max(min(gap, bracket.gain), 0.0)
        if not pressed and lowest > bound:
            bound, proof = lowest, (planes, weights, duals)
    if proof is None:
        return best
    return best._replace(witnesses=[model.witness(*proof[:2])], duals=proof[2])


def _minimise(
    planes: Planes, problem: Problem, units: Units, centre: Array, reach: float
) -> tuple[Array, float, Array, Duals]:
    """The model's least point near `centre`, its value there, and the duals: the planes' weights first."""
    decisions, program, unit = problem.decisions, Program(), float(units.losses[0])
    lower = np.maximum(decisions.lower, centre - reach * units.decision)
    upper = np.minimum(decisions.upper, centre + reach * units.decision)
    block = DecisionBlock(program, decisions, lower, upper, units.decision)
    used, groups = np.unique(planes.groups, return_inverse=True)
    price, levels, in_floor = program.variables(1), program.variables(len(used)), used < planes.floor_groups
    # Each level is measured from its group's nominal plane, from which the others differ in few coordinates.
    nominal = sparse.csr_array((planes.nominal, (groups, np.arange(len(groups)))))
    constants = planes.constants - (nominal @ planes.constants)[groups]
    slopes = planes.slopes - (nominal @ planes.slopes)[groups]
    rows = program.nonnegative(-(constants + slopes @ block.offset) / unit)
    slopes = (slopes[:, block.free] * (block.scale / unit)).tocoo()
    program.add(rows[slopes.row], block.columns[slopes.col], -slopes.data)
    program.add(rows, levels[groups], 1.0)
    program.add(rows[planes.costs > 0], price, planes.costs[planes.costs > 0])
    floor = program.nonnegative(np.zeros(1))
    program.add(floor, np.r_[price, levels[in_floor]], np.r_[1.0, -np.ones(in_floor.sum())])
    paid = np.r_[price, levels[~in_floor]]
    rates = (planes.nominal @ planes.slopes)[block.free] * (block.scale / unit)
    of_terms, sizes = block.levels(terms := problem.loss.parts()[1])
    costs = np.r_[rates, np.ones(len(paid)), sizes / unit]
    answer = program.minimise(np.r_[block.columns, paid, of_terms], costs, careful=True)
    x = block.read(answer)

    # Any mixture of each group's planes lies below that group. What is left of λ must not be negative.
    weights, on_ray = answer.dual[rows].clip(1e-300), max(float(answer.dual[floor[0]]), 0.0)
    weights *= (np.where(in_floor, on_ray, 1.0) / np.bincount(groups, weights))[groups]
    share = 1 / max(on_ray + float(weights @ planes.costs), 1.0)
    weights = share * weights + (1 - share) * planes.nominal
    value = float(weights @ (planes.constants + planes.slopes @ x)) + sum(term(x) for term in terms)
    return x, value, weights, block.duals(answer.dual, unit)
