"""From a form in recourse variables, or in maxima that are too many to multiply out, to a second stage."""

from typing import Any

import numpy as np
from cvxpy.constraints import Equality, Zero

from testbed.model.algebra.constraints import at_most_zero
from testbed.model.algebra.expansion import LINEAR_STAGE, Expansion
from testbed.model.algebra.forms import Call, Form, refusal
from testbed.model.algebra.pieces import Coefficients, coefficients
from testbed.model.algebra.symbols import Later
from testbed.model.arrays import Array
from testbed.model.losses import AffinePieces
from testbed.model.losses.recourse import Recourse, SecondStage


def read_stage(form: Form, reader: Expansion) -> tuple[Recourse, Array]:
    """The least value of `form` but for its quadratic term in the decision, and that term's matrix."""
    later = reader.symbols.later if reader.symbols.is_later(form.last_entry()) else Later()
    program = _Program(reader, later)
    for constraint in later.constraints:
        program.require(constraint)
    return program.minimum(program.without_maxima(form))


class _Program:
    """Rows that must be zero, in the decision, the sample and further variables, which start at `first`."""

    def __init__(self, reader: Expansion, later: Later) -> None:
        self._reader, symbols = reader, reader.symbols
        self.first = symbols.decision_size + symbols.sample_size
        self._lower, self._upper = (bounds.tolist() for bounds in later.bounds())
        self._rows: list[tuple[Form, Any]] = []
        self._levels: dict[Call, Form] = {}

    def require(self, constraint: Any) -> None:
        if isinstance(constraint, Equality | Zero):
            for form in self._reader(constraint.expr).flat:
                if form.calls:
                    raise refusal(constraint, "an equality is convex only if it is affine")
                self._rows.append((form, constraint))
            return
        if (forms := at_most_zero(constraint, self._reader)) is None:
            raise refusal(constraint, LINEAR_STAGE)
        for form in forms:
            if form.terms.get(()) != -np.inf and not self._is_bound(form):
                self._at_most_zero(self.without_maxima(form), constraint)

    def without_maxima(self, form: Form) -> Form:
        """`form`, with a variable in place of each maximum, which minimising pushes down to that."""
        maxima = {call: weight for call, weight in form.calls.items() if call.kind == "max"}
        for call, weight in maxima.items():
            if weight < 0:
                raise refusal(call.source, "with its sign here it is a minimum of pieces, not a maximum")
        rest = Form({key: weight for key, weight in form.terms.items() if key not in maxima})
        return Form.total([(1.0, rest), *((weight, self._level(call)) for call, weight in maxima.items())])

    def minimum(self, objective: Form) -> tuple[Recourse, Array]:
        for index, (lower, upper) in enumerate(list(zip(self._lower, self._upper, strict=True))):
            for sign, bound in ((-1.0, lower), (1.0, upper)):
                if 0 < abs(bound) < np.inf or (sign > 0 and lower == upper == 0):
                    self._at_most_zero(Form({(self.first + index,): sign, (): -sign * bound}), None)
        # What does not depend on the recourse is the side of one more row, which sets a free variable.
        costs, direct = self._split(objective + (level := self._variable(-np.inf)))
        rows, sides = [self._split(level)[0]], [direct]
        for form, source in self._rows:
            row, side = self._split(form)
            if side.Q.any() or side.C.any():
                raise refusal(source, LINEAR_STAGE)
            rows.append(-row)
            sides.append(side)
        if direct.C.any():
            raise refusal("the loss", f"it has a square of the sample, and {LINEAR_STAGE}")
        # The stage's variables are not negative: one that may be has a second column.
        rising, falling = (
            np.greater(self._upper, 0) | np.greater_equal(self._lower, 0),
            np.less(self._lower, 0),
        )
        table = np.vstack([costs, *rows])
        table = np.c_[table[:, rising], -table[:, falling]]
        pieces = AffinePieces(*map(np.array, list(zip(*sides, strict=True))[:4]))
        return Recourse(SecondStage(table[1:], table[0]), pieces), direct.Q

    def _is_bound(self, form: Form) -> bool:
        """Take `form` ≤ 0 as the bound of a variable, if it is that."""
        keys = [key for key in form.terms if key != ()]
        if len(keys) != 1 or not form.is_affine or keys[0][0] < self.first:
            return False
        index, weight = keys[0][0] - self.first, form.terms[keys[0]]
        bound = -form.terms.get((), 0.0) / weight
        if weight > 0:
            self._upper[index] = min(self._upper[index], bound)
        else:
            self._lower[index] = max(self._lower[index], bound)
        return True

    def _level(self, call: Call) -> Form:
        """The shortest argument plus a variable that is not negative, which saves a row."""
        if call not in self._levels:
            shortest, *others = sorted(map(self.without_maxima, call.arguments), key=lambda f: len(f.terms))
            self._levels[call] = level = shortest + self._variable(0.0)
            for other in others:
                self._at_most_zero(other + level.times(-1), call.source)
        return self._levels[call]

    def _variable(self, lower: float) -> Form:
        self._lower.append(lower)
        self._upper.append(np.inf)
        return Form({(self.first + len(self._lower) - 1,): 1.0})

    def _at_most_zero(self, form: Form, source: Any) -> None:
        self._rows.append((form + self._variable(0.0), source))

    def _split(self, form: Form) -> tuple[Array, Coefficients]:
        """The coefficients of the stage's variables, and those of the rest."""
        row, rest = np.zeros(len(self._lower)), {}
        for key, weight in form.terms.items():
            if Form({key: weight}).last_entry() < self.first:
                rest[key] = weight
            elif isinstance(key, Call):
                raise refusal(key.source, LINEAR_STAGE)
            elif len(key) > 1:
                raise refusal(
                    self._reader.origins[key],
                    "a recourse variable may be multiplied by constants only: the decision and the sample "
                    "belong on the right-hand side of the second stage",
                )
            else:
                row[key[0] - self.first] = weight
        return row, coefficients(Form(rest), self._reader)
