"""From chance constraints to the CVaR constraints that imply them.

If τ + E max(g − τ, 0) / α ≤ 0 for some threshold τ, then g > 0 has a probability of at most α. Each
constraint's threshold is one more coordinate of the decision, after those of the user's variables.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import cvxpy as cp

from testbed.errors import InputError
from testbed.model.algebra.constraints import at_most_zero
from testbed.model.algebra.expansion import Expansion
from testbed.model.algebra.forms import Call, Form, refusal
from testbed.model.algebra.loss import read_loss
from testbed.model.chance import Chance
from testbed.model.losses import Loss

_USAGE = "chance must list pairs of an inequality and how often it may fail, such as [(u @ x >= 1, 0.1)]"


class Stated(NamedTuple):
    """`inequalities` that must hold together, but for the probability `level`."""

    inequalities: list[Any]
    level: float
    threshold: Any


def stated_chances(given: Any) -> list[Stated]:
    if given is not None and not isinstance(given, Sequence):
        given = [given] if isinstance(given, cp.Constraint) or not hasattr(given, "__iter__") else list(given)
    is_one_pair = given and len(given) == 2 and isinstance(given[1], Real)
    return [_stated(pair) for pair in ([given] if is_one_pair else given or ())]


def _stated(pair: Any) -> Stated:
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(f"{_USAGE}, not `{pair}`")
    inequalities, level = list(pair[0]) if isinstance(pair[0], list | tuple) else [pair[0]], pair[1]
    if not inequalities or not all(isinstance(each, cp.Constraint) for each in inequalities):
        raise InputError(f"{_USAGE}, and `{pair[0]}` is no CVXPY constraint")
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise refusal(inequalities[0], f"how often it may fail must be above 0 and below 1, not {level!r}")
    return Stated(inequalities, float(level), cp.Variable(name="threshold"))


def read_chance(stated: Stated, reader: Expansion) -> tuple[Loss, Chance]:
    """The CVaR constraint that is enforced, and the chance constraint that decisions are judged by."""
    rows, source = _rows(stated, reader), stated.inequalities[0]
    n, threshold = reader.symbols.decision_size, reader(stated.threshold).item()
    if max(row.last_entry() for row in rows) < n:
        raise refusal(source, "it does not involve the sample, so list it in `constraints`")
    # The CVaR moves with a term in the decision alone. Outside the maximum, that may be any convex term.
    shared = {c: w for c, w in rows[0].calls.items() if all(row.terms.get(c) == w for row in rows)}
    certain = Form({call: weight for call, weight in shared.items() if call.last_entry() < n})
    rows = [row + certain.times(-1) for row in rows]

    def largest(forms: list[Form]) -> Form:
        return Form({Call("max", tuple(forms), source, 0): 1.0}) if len(forms) > 1 else forms[0]

    beyond = largest([Form({}), *(row + threshold.times(-1) for row in rows)])
    try:
        enforced = read_loss(certain + threshold + beyond.times(1 / stated.level), reader)
        return enforced, Chance(read_loss(certain + largest(rows), reader), stated.level)
    except InputError as error:
        raise InputError(
            f"{error}. A chance constraint must bound a maximum of pieces that are convex in the decision "
            "and concave in the sample, such as abs(u @ x - 1) <= 2"
        ) from None


def _rows(stated: Stated, reader: Expansion) -> list[Form]:
    rows = []
    for inequality in stated.inequalities:
        forms = at_most_zero(inequality, reader)
        if forms is None:
            raise refusal(inequality, "a chance constraint must be an inequality")
        rows += forms
    finite = [row for row in rows if row.terms.get(()) != -float("inf")]
    return finite or [Form({})]
