"""From a CVXPY model to the parts of a `Problem`."""

from typing import Any, NamedTuple

import cvxpy as cp

from testbed.errors import InputError
from testbed.model.algebra.chances import read_chance, stated_chances
from testbed.model.algebra.constraints import at_most_zero, read_decisions
from testbed.model.algebra.convex import read_convex, read_convex_constraint
from testbed.model.algebra.expansion import Expansion
from testbed.model.algebra.forms import refusal
from testbed.model.algebra.loss import read_loss
from testbed.model.algebra.previous import Previous
from testbed.model.algebra.symbols import Later, Symbols
from testbed.model.chance import Chance
from testbed.model.losses import Loss
from testbed.model.losses.recourse import Recourse
from testbed.model.sets import Polyhedron
from testbed.model.switching import Switching


class ReadModel(NamedTuple):
    loss: Loss
    decisions: Polyhedron
    uncertain: list[Loss]
    shapes: tuple[tuple[int, ...], ...]
    switching: Switching | None
    chances: tuple[Chance, ...]


def read_model(
    loss: Any,
    variables: Any,
    sample: Any,
    constraints: Any,
    uncertain: Any,
    previous: Any = None,
    chance: Any = (),
    recourse: Any = (),
) -> ReadModel:
    own, stated = Symbols(variables, sample), stated_chances(chance)
    constraints, uncertain = _listed(constraints), _listed(uncertain)
    later = Later.among(recourse, constraints)
    symbols = Symbols([*own.variables, *(each.threshold for each in stated)], sample, later)
    if not isinstance(loss, cp.Expression):
        raise InputError(f"the loss must be a CVXPY expression, not {type(loss).__name__}")
    if loss.size != 1:
        raise refusal(loss, f"the loss of one sample must be one number, not of shape {loss.shape}")
    on_sample = [*uncertain, *(inequality for each in stated for inequality in each.inequalities)]
    for node in filter(later.appears_in, on_sample):
        raise refusal(
            node, "a constraint on a recourse variable holds for every sample: list it in `constraints`"
        )
    earlier = None if previous is None else Previous(previous, own, symbols)
    for node in (*constraints, *on_sample):
        if earlier is not None:
            earlier.check(node)
        symbols.check(node)
    reader = Expansion(symbols)
    objective, switching = _objective(loss, reader, earlier)
    if later.variables and not (later.appears_in(loss) and objective.parts()[0].view(Recourse)):
        raise InputError("the loss must charge for a recourse variable, or the second stage changes nothing")
    limited = [function for constraint in uncertain for function in _limited(constraint, reader)]
    pairs = [read_chance(each, reader) for each in stated]
    limited += [enforced for enforced, _ in pairs]
    # A function such as a logarithm is defined on part of the space only.
    domains = [
        condition
        for node in (loss, *(constraint.expr for constraint in on_sample))
        for condition in node.domain
        if condition.variables() and not symbols.has_sample(condition) and condition.is_dcp()
    ]
    if earlier is not None:
        for condition in domains:
            earlier.check(condition)
    decisions = read_decisions([c for c in (*constraints, *domains) if not later.appears_in(c)], reader)
    shapes = tuple(each.shape for each in own.variables)
    return ReadModel(objective, decisions, limited, shapes, switching, tuple(judged for _, judged in pairs))


def _objective(loss: Any, reader: Expansion, earlier: Previous | None) -> tuple[Loss, Switching | None]:
    try:
        if earlier is not None:
            switching = earlier.read(loss)
            return switching.loss(switching.first), switching
        reader.symbols.check(loss)
        return read_loss(reader(loss).item(), reader), None
    except InputError as error:
        if reader.symbols.later.appears_in(loss):
            raise
        cause = error
    return read_convex(loss, reader.symbols, earlier, cause)


def _limited(constraint: Any, reader: Expansion) -> list[Loss]:
    try:
        if (forms := at_most_zero(constraint, reader)) is None:
            raise refusal(constraint, "an uncertain constraint must be an inequality")
        return [read_loss(form, reader) for form in forms]
    except InputError as error:
        cause = error
    return read_convex_constraint(constraint, reader.symbols, cause)


def _listed(constraints: Any) -> list[Any]:
    listed = [constraints] if isinstance(constraints, cp.Constraint) else list(constraints or ())
    for each in listed:
        if not isinstance(each, cp.Constraint):
            raise InputError(f"a constraint must be a CVXPY constraint, such as x >= 0, not {each!r}")
    return listed
