"""The reductions in the order in which they are applied, and the methods in that in which they are tried."""

from collections.abc import Callable
from functools import partial

from testbed.engine.accelerators import block_cuts, merging, reweighting, score_newton
from testbed.engine.accelerators.active_set import dispatch as active_set
from testbed.engine.accelerators.benders import method as benders
from testbed.engine.accelerators.branching import solve_by_branching
from testbed.engine.methods import cutting_planes
from testbed.engine.methods.base import Method, Request, stateless
from testbed.engine.methods.cutting_planes import solve_by_cuts
from testbed.engine.methods.estimates import (
    branching_is_faster,
    cones_beat_cuts,
    conic_is_faster,
    solver_may_do_better,
)
from testbed.engine.reductions.base import Reduction
from testbed.engine.reductions.unit_costs import unit_costs
from testbed.engine.reductions.variables import change_of_variables
from testbed.engine.results import Candidate, Declined
from testbed.errors import Unsupported
from testbed.model.ball import AmbiguitySet, Ball
from testbed.model.divergence import DivergenceBall
from testbed.model.problem import Problem

Refusal = Callable[[Problem, Ball], str | None]

CONIC = "conic program"


def _textbook(request: Request, solver: str | None = None) -> Candidate:
    from testbed.engine.methods.textbook import solve_textbook  # CVXPY takes a second to import.

    return solve_textbook(request, solver)


def _by_cones(request: Request) -> Candidate:
    try:
        return _textbook(request)
    except Unsupported:
        raise Declined from None


def _only_if(holds: Callable[[Problem, Ball], bool], reason: str, first: Refusal | None = None) -> Refusal:
    return lambda problem, ball: (
        (first and first(problem, ball)) or (None if holds(problem, ball) else reason)
    )


def _branches(problem: Problem, ball: Ball) -> bool:
    return problem.decisions.is_discrete and branching_is_faster(problem, ball)


_continuous = partial(_only_if, lambda problem, _: not problem.decisions.is_discrete, "it takes no integers")
_conic_form = _only_if(
    lambda problem, _: all(function.has_conic_form for function in (problem.loss, *problem.constraints)),
    "a loss has no conic form",
)
_SLOWER = "another method is estimated to be faster"

REDUCTIONS: tuple[Reduction, ...] = (unit_costs, change_of_variables)

METHODS = (
    Method("Benders", benders.refusal, benders.Benders),
    Method("active set", _continuous(active_set.refusal), active_set.prepare),
    Method("Newton", _continuous(score_newton.refusal), stateless(score_newton.solve_by_newton)),
    Method("merging", _continuous(merging.refusal), stateless(merging.solve_by_merging)),
    Method("branch and bound", _only_if(_branches, _SLOWER, merging.refusal), stateless(solve_by_branching)),
    Method("cuts by blocks", _continuous(block_cuts.refusal), stateless(block_cuts.solve_by_blocks)),
    Method(
        "Newton on the atoms",
        _continuous(reweighting.refusal),
        stateless(reweighting.solve),
        balls=AmbiguitySet,
    ),
    Method(CONIC, _only_if(cones_beat_cuts, _SLOWER), stateless(_by_cones), balls=DivergenceBall),
    Method(CONIC, _only_if(conic_is_faster, _SLOWER), stateless(_by_cones)),
    Method("cutting planes", cutting_planes.refusal, stateless(solve_by_cuts), balls=AmbiguitySet),
    Method(CONIC, _only_if(solver_may_do_better, _SLOWER), stateless(_by_cones), is_second_search=True),
    Method(CONIC, _conic_form, stateless(_by_cones), balls=AmbiguitySet),
    Method(f"plain {CONIC}", _conic_form, stateless(_by_cones), reduced=False, balls=AmbiguitySet),
)


def methods_of(engine: str, solver: str | None = None) -> tuple[Method, ...]:
    """With "textbook", the others run only where the conic program's answer cannot be proved."""
    if engine == "auto":
        return METHODS
    first = Method(CONIC, lambda *_: None, stateless(partial(_textbook, solver=solver)), balls=AmbiguitySet)
    return first, *(method for method in METHODS if method.name != CONIC)
