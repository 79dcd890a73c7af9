"""Reading a loss in which a parameter stands for the previous decision."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from testbed.errors import InputError
from testbed.model.algebra.expansion import Expansion
from testbed.model.algebra.forms import Call, Form, affine_rows, refusal
from testbed.model.algebra.loss import read_loss
from testbed.model.algebra.pieces import is_quadratic
from testbed.model.algebra.symbols import Symbols
from testbed.model.linear_algebra import root
from testbed.model.losses.decision_terms import DecisionTerm, SquaresTerm
from testbed.model.losses.penalised import in_variables
from testbed.model.switching import Switching


class Previous:
    """The parameters that hold the previous decision. The loss is read with a variable in place of each."""

    def __init__(self, given: Any, own: Symbols, symbols: Symbols) -> None:
        """`own` has the user's variables, and `symbols` also those that the reader added after them."""
        places = _places(given, own)
        self._parameters = [parameter for parameter, _ in places]
        if len({each.id for each in (*self._parameters, symbols.sample)}) <= len(places):
            raise InputError("each parameter in previous must differ from the others, and from the sample")
        self._variables = [cp.Variable(each.shape, name=each.name()) for each in self._parameters]
        self._coordinates = np.concatenate([start + np.arange(each.size) for each, start in places])
        self._size = symbols.decision_size
        self._symbols = Symbols([*symbols.variables, *self._variables], symbols.sample, symbols.later)

    def appears_in(self, node: Any) -> bool:
        return any(each is own for each in node.parameters() for own in self._parameters)

    def check(self, constraint: Any) -> None:
        if self.appears_in(constraint):
            raise refusal(
                constraint,
                "only the loss may use the previous decision, since the decision set is the same in every "
                "round. Charge for the excess in the loss, as with 100 * pos(norm1(x - previous) - limit)",
            )

    def read(self, loss: Any) -> Switching:
        if not self.appears_in(loss):
            raise InputError("the loss does not use the parameter that is given as previous")
        self._symbols.check(loss, also=self._parameters)
        joint = loss.tree_copy(dict(zip(map(id, self._parameters), self._variables, strict=True)))
        n, size, reader = self._size, self._symbols.decision_size, Expansion(self._symbols)
        try:
            form = reader(joint).item()
            costs = {c: w for c, w in form.calls.items() if self._uses(c) and c.last_entry() < size}
            rest = Form({key: weight for key, weight in form.terms.items() if key not in costs})
            squares = {c: w for c, w in costs.items() if is_quadratic(c) and w > 0 and c.matrix is None}
            others = read_loss(Form({c: w for c, w in costs.items() if not is_quadratic(c)}), reader)
            forms = {c: w for c, w in costs.items() if is_quadratic(c) and c not in squares}
            terms = [*others.parts()[1], *_squares(squares, size), *_quadratic_forms(forms, size)]
            base = read_loss(rest, reader)
        except InputError as error:
            raise InputError(
                f"{error}. The previous decision counts here as a part of the decision"
            ) from None
        if not any(map(self._uses, rest.terms)):
            base = in_variables(base, np.zeros(size), np.eye(size, n))
        return Switching(base, terms, self._coordinates, n, self._first())

    def _uses(self, key: Call | tuple[int, ...]) -> bool:
        if isinstance(key, tuple):
            return any(self._size <= entry < self._symbols.decision_size for entry in key)
        if key.kind == "other":
            return any(each is own for each in key.source.variables() for own in self._variables)
        return any(self._uses(inner) for argument in key.arguments for inner in argument.terms)

    def _first(self) -> np.ndarray | None:
        values = [each.value for each in self._parameters]
        if all(value is None for value in values):
            return None
        if any(value is None for value in values):
            raise InputError("give a value to every parameter in previous, or to none")
        return np.concatenate([np.ravel(value).astype(float) for value in values])


def _places(given: Any, symbols: Symbols) -> list[tuple[Any, int]]:
    """Each parameter, with the entry of the decision at which it starts."""
    variables = symbols.variables
    if isinstance(given, cp.Parameter):
        if given.size == symbols.decision_size and (given.ndim < 2 or given.shape == variables[0].shape):
            return [(given, 0)]
        if sum(each.shape == given.shape for each in variables) == 1:
            given = [given if each.shape == given.shape else None for each in variables]
    if isinstance(given, Sequence) and len(given) == len(variables):
        pairs = [
            (each, variable) for each, variable in zip(given, variables, strict=True) if each is not None
        ]
        if pairs and all(isinstance(each, cp.Parameter) and each.shape == own.shape for each, own in pairs):
            return [(each, symbols.starts[variable.id]) for each, variable in pairs]
    raise InputError(
        "previous must be a cvxpy.Parameter with the size of the whole decision or the shape of exactly one "
        "variable, or a list with a parameter or None for each variable. The variables have the shapes "
        f"{[each.shape for each in variables]}"
    )


def _squares(calls: dict[Call, float], size: int) -> list[DecisionTerm]:
    roots = [form.times(weight**0.5) for call, weight in calls.items() for form in call.arguments]
    return [SquaresTerm(*affine_rows(roots, size))] if roots else []


def _quadratic_forms(calls: dict[Call, float], size: int) -> list[DecisionTerm]:
    terms: list[DecisionTerm] = []
    for call, weight in calls.items():
        matrix = weight * (np.eye(len(call.arguments)) if call.matrix is None else call.matrix)
        if np.linalg.eigvalsh(matrix := (matrix + matrix.T) / 2)[0] < -1e-9 * np.abs(matrix).max():
            raise refusal(call.source, "it is not convex in the decision")
        rows, constants = affine_rows(call.arguments, size)
        terms.append(SquaresTerm(root(matrix).T @ rows, root(matrix).T @ constants))
    return terms
