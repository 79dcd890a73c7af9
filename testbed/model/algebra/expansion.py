"""From a CVXPY expression to an array of forms, one for each of its entries."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from scipy import sparse

from testbed.model.algebra.forms import Call, Form, Monomial, refusal
from testbed.model.algebra.symbols import Symbols

#: An array of objects, each a `Form`.
Forms = np.ndarray

_SAMPLE_FUNCTIONS = (
    "the sample may pass through affine maps, products with the decision, maxima (abs, pos, norm1), "
    "squares, logistic and huber only. Give other concave pieces as FunctionPieces"
)
LINEAR_STAGE = "a second stage must be linear, or use maxima (abs, pos, norm1) of linear expressions"


class Expansion:
    """Reads expressions, and remembers the subexpression that made each product, for error messages."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.origins: dict[Monomial, Any] = {}
        self._read: dict[int, tuple[Any, Forms]] = {}

    def __call__(self, node: Any) -> Forms:
        if id(node) not in self._read:
            self._read[id(node)] = node, self._forms(node).reshape(node.shape)
        return self._read[id(node)][1]

    def _forms(self, node: Any) -> Forms:
        if self._is_fixed(node):
            return _array(Form({(): float(value)}) for value in _value(node).flat)
        if isinstance(node, cp.Variable | cp.Parameter):
            return _array(Form({(self.symbols.starts[node.id] + i,): 1.0}) for i in range(node.size))
        if isinstance(node, AddExpression):
            addends = (np.broadcast_to(self(arg), node.shape).flat for arg in node.args)
            return _array(Form.total((1.0, form) for form in forms) for forms in zip(*addends, strict=True))
        if isinstance(node, cp.multiply):
            pairs = np.broadcast(*map(self, node.args))
            return _array(self._product(left, right, node) for left, right in pairs)
        varying = [not self._is_fixed(arg) for arg in node.args]
        if isinstance(node, MulExpression) and all(varying) and max(arg.ndim for arg in node.args) <= 2:
            return self._matrix_product(node)
        if isinstance(node, AffAtom) and _is_linear(node, varying):
            return self._linear(node, varying)
        known = self._known_function(node)
        if known is not None:
            return known
        if self.symbols.later.appears_in(node):
            raise refusal(node, LINEAR_STAGE)
        if self.symbols.has_sample(node):
            raise refusal(node, _SAMPLE_FUNCTIONS)
        return _calls(node, "other", [()] * node.size)

    def _is_fixed(self, node: Any) -> bool:
        return not node.variables() and not self.symbols.has_sample(node)

    def _product(self, left: Form, right: Form, node: Any) -> Form:
        for first, second in ((left, right), (right, left)):
            if first.is_constant:
                return second.times(first.terms.get((), 0.0))
        if left.calls or right.calls:
            raise refusal(node, "a nonlinear function may be multiplied by a constant only")
        terms: dict[Monomial, float] = {}
        for one, weight in left.monomials.items():
            for other, factor in right.monomials.items():
                key = tuple(sorted(one + other))
                terms[key] = terms.get(key, 0.0) + weight * factor
                self.origins.setdefault(key, node)
        return Form(terms)

    def _matrix_product(self, node: Any) -> Forms:
        left, right = map(self, node.args)
        rows, columns = np.atleast_2d(left), np.atleast_2d(right.T)
        return _array(
            Form.total((1.0, self._product(a, b, node)) for a, b in zip(row, column, strict=True))
            for row in rows
            for column in columns
        )

    def _linear(self, node: Any, varying: list[bool]) -> Forms:
        """An affine atom is known by its values at zero and at each unit vector."""
        values = [np.zeros(a.shape) if v else _value(a) for a, v in zip(node.args, varying, strict=True)]
        at_zero = _dense(node.numeric(values)).ravel().copy()
        sums = [[(float(constant), Form({(): 1.0}))] for constant in at_zero]
        for position in np.flatnonzero(varying):
            for k, form in enumerate(self(node.args[position]).flat):
                values[position].flat[k] = 1.0
                column = _dense(node.numeric(values)).ravel() - at_zero
                values[position].flat[k] = 0.0
                for entry in np.flatnonzero(column):
                    sums[entry].append((float(column[entry]), form))
        return _array(map(Form.total, sums))

    def _known_function(self, node: Any) -> Forms | None:
        first, axis = node.args[0], getattr(node, "axis", None)
        if isinstance(node, cp.norm1):
            return self(cp.sum(cp.abs(first), axis=axis))
        if isinstance(node, cp.norm_inf):
            return self(cp.max(cp.abs(first), axis=axis))
        if isinstance(node, cp.abs):
            return _calls(node, "max", ((form, form.times(-1)) for form in self(first).flat))
        if isinstance(node, cp.maximum | cp.minimum | cp.max | cp.min):
            sign = 1.0 if isinstance(node, cp.maximum | cp.max) else -1.0
            if isinstance(node, cp.max | cp.min):
                groups: Iterable[Any] = _along(self(first), axis)
            else:
                groups = zip(*(np.broadcast_to(self(arg), node.shape).flat for arg in node.args), strict=True)
            return _calls(node, "max", ([form.times(sign) for form in group] for group in groups), sign)
        exponent = _number(node.p) if _is_atom(node, "power") and self._is_fixed(node.p) else None
        if exponent == 1:
            return self(first)
        if exponent == 2:
            return _calls(node, "squares", map(_roots, self(first).flat))
        if isinstance(node, cp.quad_over_lin) and self._is_fixed(node.args[1]) and _value(node.args[1]) > 0:
            roots = _along(self(first / np.sqrt(_value(node.args[1]))), axis)
            return _calls(node, "squares", ([root for form in row for root in _roots(form)] for row in roots))
        if isinstance(node, cp.atoms.QuadForm) and self._is_fixed(node.args[1]):
            return _calls(node, "squares", [self(first).ravel()], matrix=_value(node.args[1]))
        if _is_atom(node, "pnorm") and node.p == 2:
            return _calls(node, "norm", _along(self(first), axis))
        if isinstance(node, cp.logistic):
            return _calls(node, "logistic", zip(self(first).flat))
        if _is_atom(node, "huber") and len(node.args) == 1 and self._is_fixed(node.M):
            return _calls(node, "huber", zip(self(first).flat), threshold=_number(node.M))
        return None


def _is_atom(node: Any, name: str) -> bool:
    """Asked by module, since these atoms' classes have different names in different releases of CVXPY."""
    return type(node).__module__.endswith(f".{name}")


def _is_linear(node: Any, varying: list[bool]) -> bool:
    """Whether an affine atom is affine in its varying arguments together, as a product of two is not."""
    if isinstance(node, DivExpression):
        return not varying[1]
    stacks = ("Hstack", "Vstack", "Concatenate")
    return type(node).__name__ != "cumprod" and (sum(varying) == 1 or type(node).__name__ in stacks)


def _calls(node: Any, kind: Any, groups: Iterable[Any], sign: float = 1.0, **details: Any) -> Forms:
    calls = (Call(kind, tuple(group), node, index, sign, **details) for index, group in enumerate(groups))
    return _array(Form({call: sign}) for call in calls)


def _roots(form: Form) -> tuple[Form, ...]:
    """Forms whose squares sum to the square of `form`, which may be a norm or an absolute value."""
    if len(form.terms) == 1 and form.calls:
        ((call, weight),) = form.calls.items()
        parts = call.arguments
        if call.kind == "norm":
            return tuple(part.times(weight) for part in parts)
        if call.kind == "max" and len(parts) == 2 and not (parts[0] + parts[1]).terms:
            return (parts[0].times(weight),)
    return (form,)


def _along(forms: Forms, axis: Any) -> Forms:
    """A row for each entry of a reduction along `axis`, with the forms that it reduces."""
    axes = np.arange(forms.ndim) if axis is None else np.atleast_1d(axis)
    count = int(np.prod([forms.shape[each] for each in axes]))
    return np.moveaxis(forms, axes.tolist(), range(-len(axes), 0)).reshape(-1, count)


def _array(forms: Iterable[Form]) -> Forms:
    return np.array(list(forms), dtype=object)


def _dense(value: Any) -> np.ndarray:
    return np.asarray(value.toarray() if sparse.issparse(value) else value, dtype=float)


def _value(node: Any) -> np.ndarray:
    if node.is_complex() or np.isnan(value := _dense(node.value)).any():
        raise refusal(node, "a constant must be a real number")
    return value


def _number(value: Any) -> float:
    return float(getattr(value, "value", value))
