"""Reading a loss that is convex in the decision, and fits no kind with a Wasserstein worst case."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression

from testbed.errors import InputError
from testbed.model.algebra.expansion import Expansion, Forms, _along, _is_atom, _number
from testbed.model.algebra.forms import Call, Form, refusal
from testbed.model.algebra.loss import read_loss
from testbed.model.algebra.previous import Previous
from testbed.model.algebra.symbols import Symbols
from testbed.model.linear_algebra import root
from testbed.model.losses import Loss
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.losses.decision_terms import SquaresTerm
from testbed.model.losses.expression import ExpressionLoss, Layer, Polynomials
from testbed.model.losses.penalised import penalised
from testbed.model.switching import Switching

_KNOWN = (
    "with the sample in it, a convex loss may use log, log1p, exp, entr, powers, logistic, huber, maxima, "
    "norms, squares and log_sum_exp only"
)


def read_convex(
    loss: Any, symbols: Symbols, earlier: Previous | None, cause: InputError
) -> tuple[Loss, Switching | None]:
    """The loss that the other kinds have refused, for this `cause`, which stands unless it is convex."""
    addends = list(_addends(loss))
    uncertain = [each for each in addends if symbols.has_sample(each)]
    if not uncertain or not all(each.is_convex() for each in uncertain):
        raise cause
    if earlier is not None and any(map(earlier.appears_in, uncertain)):
        raise cause
    for each in uncertain:
        symbols.check(each)
    certain = sum((each for each in addends if not symbols.has_sample(each)), cp.Constant(0.0))
    switching = None if earlier is None else earlier.read(certain)
    if switching is None:
        symbols.check(certain)
        reader = Expansion(symbols)
        rest = read_loss(reader(certain).item(), reader)
    elif (rest := switching.base).decision_size != symbols.decision_size:
        raise cause
    whole = _joined(uncertain, rest, symbols, _reason(cause))
    if switching is None:
        return whole, None
    switching = replace(switching, base=whole)
    return switching.loss(switching.first), switching


def read_convex_constraint(constraint: Any, symbols: Symbols, cause: InputError) -> list[Loss]:
    """Likewise, the function that each entry of an inequality holds at or below zero."""
    if not isinstance(constraint, cp.constraints.Inequality):
        raise cause
    entries = [constraint.expr] if constraint.size == 1 else cp.vec(constraint.expr, order="C")
    return [read_convex(entry, symbols, None, cause)[0] for entry in entries]


def _reason(cause: InputError) -> str:
    """Without the advice that suits only a loss which is concave in the sample."""
    text = str(cause).removeprefix("cannot take ").split(". Give other concave")[0]
    # CVXPY's running numbers would give a model another fingerprint at each reading. They also decide where
    # a long quotation is cut.
    return text.rpartition("`: ")[2] if "…" in text else re.sub(r"\b(var|param)\d+", r"\1", text)


def _addends(node: Any) -> Iterator[Any]:
    if isinstance(node, AddExpression):
        for argument in node.args:
            yield from _addends(argument)
    else:
        yield node


def _joined(uncertain: list[Any], rest: Loss, symbols: Symbols, reason: str) -> Loss:
    """The sum of the `uncertain` expressions and the `rest`, which is a loss without the sample."""
    (core, terms), reader, n = rest.parts(), _Layers(symbols), symbols.decision_size
    piece = core.view(BilinearPieces)
    assert piece is not None
    if piece.Q.any():
        terms = [*terms, SquaresTerm(root(piece.Q[0]).T)]
    linear = Form({(): float(piece.c[0])} | {(k,): float(slope) for k, slope in enumerate(piece.b[0])})
    total = _polynomials(
        [Form.total((1.0, form) for form in [linear, *(reader(e).item() for e in uncertain)])]
    )
    sign = int(symbols.sample.is_nonneg()) - int(symbols.sample.is_nonpos())
    layers, d = tuple(reader.layers), symbols.sample_size
    return penalised(ExpressionLoss(layers, total, np.zeros(n), np.eye(n), d, sign, reason), terms)


def _polynomials(forms: list[Form]) -> Polynomials:
    """Entry 0 is the constant 1, so each number rises by one."""
    places = {key: k for k, key in enumerate(dict.fromkeys(key for f in forms for key in f.terms) or [()])}
    factors = np.zeros((len(places), max(1, *map(len, places))), np.intp)
    for key, k in places.items():
        factors[k, : len(key)] = np.add(key, 1)
    matrix = np.zeros((len(forms), len(places)))
    for row, form in zip(matrix, forms, strict=True):
        row[[places[key] for key in form.terms]] = list(form.terms.values())
    return Polynomials(factors, matrix)


class _Layers(Expansion):
    """Makes each nonlinear function a layer, whose results are new entries after the sample's."""

    def __init__(self, symbols: Symbols) -> None:
        super().__init__(symbols)
        self.layers: list[Layer] = []
        self._varies = [True] * symbols.decision_size + [False] * symbols.sample_size

    def _known_function(self, node: Any) -> Forms:
        if isinstance(node, DivExpression):
            pairs = np.broadcast(self(node.args[0]), self._each("reciprocal", self(node.args[1])))
            return np.array([self._product(above, below, node) for above, below in pairs])
        if isinstance(node, cp.abs) and not (inner := node.args[0]).is_affine() and inner.variables():
            # Its sign is known, and one of its two pieces would not be convex.
            return self(inner if inner.is_nonneg() else -inner)
        # The reader of pieces knows maxima, squares and so on, however CVXPY writes them.
        if (known := super()._known_function(node)) is not None:
            return self._of_calls(known)
        for name in ("log1p", "log", "exp", "entr"):
            if _is_atom(node, name):
                return self._each(name, self(node.args[0]))
        if _is_atom(node, "power"):
            return self._each("power", self(node.args[0]), _number(node.p))
        if _is_atom(node, "log_sum_exp"):
            return self._layer("log_sum_exp", _along(self(node.args[0]), node.axis))
        if _is_atom(node, "pnorm") and node.p > 1:
            return self._layer("norm", _along(self(node.args[0]), node.axis), float(node.p))
        raise refusal(node, _KNOWN)

    def _of_calls(self, forms: Forms) -> Forms:
        """`forms` that are each a multiple of one call, all of a kind, or that have no calls."""
        calls = [(call, weight) for form in forms.flat for call, weight in form.calls.items()]
        if not calls:
            return forms
        first, groups = calls[0][0], [call.arguments for call, _ in calls]
        if first.kind == "squares":
            return np.array([self._squares(call) for call, _ in calls])
        results = self._layer(first.kind, groups, first.threshold if first.kind == "huber" else 2.0)
        return np.array([form.times(weight) for form, (_, weight) in zip(results, calls, strict=True)])

    def _squares(self, call: Call) -> Form:
        forms, weights = list(call.arguments), np.ones(len(call.arguments))
        if call.matrix is not None:
            weights, vectors = np.linalg.eigh((call.matrix + call.matrix.T) / 2)
            forms = [Form.total(zip(vector, forms, strict=True)) for vector in vectors.T]
        return Form.total(zip(weights, self._each("power", np.array(forms), 2.0), strict=True))

    def _each(self, function: str, forms: Forms, setting: float = 0.0) -> Forms:
        return self._layer(function, forms.reshape(-1, 1), setting).reshape(forms.shape)

    def _layer(self, function: str, groups: Iterable[Iterable[Form]], setting: float = 0.0) -> Forms:
        rows = [list(group) for group in groups]
        forms, first = [form for row in rows for form in row], len(self._varies)
        varies = any(self._varies[entry] for form in forms for key in form.monomials for entry in key)
        self.layers.append(Layer(function, setting, len(rows[0]), _polynomials(forms), varies))
        self._varies += [varies] * len(rows)
        return np.array([Form({(entry,): 1.0}) for entry in range(first, len(self._varies))])
