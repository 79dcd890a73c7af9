"""The variables and the parameter of a user's model, and their places in the flat decision and sample."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nonneg_wrap, nonpos_wrap

from testbed.errors import InputError
from testbed.model.algebra.forms import refusal
from testbed.model.arrays import Array
from testbed.model.cone_kinds import Cone, Exponential, Nonnegative, Power, SecondOrder, Semidefinite, Zero
from testbed.model.cones import Cones

_AT_LEAST_ZERO, _AT_MOST_ZERO = ("nonneg", "pos"), ("nonpos", "neg")
_ATTRIBUTES = (*_AT_LEAST_ZERO, *_AT_MOST_ZERO, "bounds", "integer", "boolean")
_NESTED_MODELS = {
    "perspective": "perspective",
    "indicator": "indicator",
    "SuppFuncAtom": "suppfunc",
    "PartialProblem": "partial_optimize",
}


class Later(NamedTuple):
    """The recourse `variables`, which are chosen once the sample is seen, and the `constraints` on them."""

    variables: Sequence[Any] = ()
    constraints: Sequence[Any] = ()

    @classmethod
    def among(cls, recourse: Any, constraints: Sequence[Any]) -> "Later":
        given = [] if recourse is None else list(recourse) if isinstance(recourse, Sequence) else [recourse]
        if not all(isinstance(each, cp.Variable) for each in given):
            raise InputError(f"recourse must be a cvxpy.Variable or a list of them, not {recourse!r}")
        for each in given:
            if _declared(each)[2].any():
                raise refusal(each, "a recourse variable must be continuous, or the loss is not convex")
        return cls(given, [each for each in constraints if cls(given).appears_in(each)])

    def appears_in(self, node: Any) -> bool:
        return any(each.id == own.id for own in self.variables for each in node.variables())

    def bounds(self) -> Array:
        """The lower and upper bounds that the variables were declared with, shape (2, count)."""
        return np.hstack([np.zeros((2, 0)), *(np.array(_declared(each)[:2]) for each in self.variables)])


class Symbols:
    """The variables follow one another in the decision, each flattened by rows, as NumPy does.

    The entries of the sample come next, and then those of the recourse variables.
    """

    def __init__(self, variables: Any, sample: Any, later: Later | None = None) -> None:
        self.later = later = later or Later()
        self.variables = list(variables) if isinstance(variables, Sequence) else [variables]
        if not self.variables or not all(isinstance(each, cp.Variable) for each in self.variables):
            raise InputError(f"the decision must be a cvxpy.Variable or a list of them, not {variables!r}")
        if len({each.id for each in self.variables}) < len(self.variables):
            raise InputError("the list of variables names one of them twice")
        every = [*self.variables, *later.variables]
        if len({each.id for each in every}) < len(every):
            raise InputError("list each recourse variable once, in recourse, and not in the decision")
        if not isinstance(sample, cp.Parameter) or sample.ndim > 1 or sample.is_complex():
            raise InputError(f"the sample must be a cvxpy.Parameter, a real number or vector, not {sample!r}")
        self.sample = sample
        ordered = [*self.variables, sample, *later.variables]
        ends = np.cumsum([0, *(each.size for each in ordered)])
        self.starts = {each.id: int(end) for each, end in zip(ordered, ends, strict=False)}
        self.decision_size, self.sample_size = self.starts[sample.id], sample.size
        for variable in every:
            for bound in variable.attributes["bounds"] or ():
                if isinstance(bound, cp.Expression) and (self.has_sample(bound) or bound.value is None):
                    raise refusal(variable, f"its bound {bound} must have a value, and not be the sample")

    def is_later(self, entry: int) -> bool:
        return entry >= self.decision_size + self.sample_size

    def has_sample(self, node: Any) -> bool:
        return any(parameter.id == self.sample.id for parameter in node.parameters())

    def check(self, node: Any, also: Sequence[Any] = ()) -> None:
        """Refuse an expression or constraint with a symbol that is neither decided, sampled nor given."""
        if (name := _uncopyable(node)) is not None:
            raise refusal(node, f"{name} is not taken; write it with further variables and constraints")
        for variable in node.variables():
            if variable.id not in self.starts:
                raise refusal(
                    node, f"its variable {variable.name()} is not in the list of variables, nor in recourse"
                )
        for parameter in node.parameters():
            if parameter.value is None and all(parameter.id != each.id for each in (self.sample, *also)):
                raise refusal(node, f"its parameter {parameter.name()} is not the sample, and has no value")

    def attributes(self) -> tuple[Array, Array, Array]:
        """The lower bounds, upper bounds and integer flags that the variables were declared with."""
        lower, upper, integer = map(np.concatenate, zip(*map(_declared, self.variables), strict=True))
        return lower, upper, integer

    def on(self, flat: Any, node: Any) -> Any:
        """A copy of `node` in the one plain variable `flat`, with the parameters' values in their place."""
        stand_ins: dict[int, Any] = {id(each): cp.Constant(each.value) for each in node.parameters()}
        for each in self.variables:
            start = self.starts[each.id]
            entries = cp.reshape(flat[start : start + each.size], each.shape, order="C")
            # CVXPY's rules need a declared sign to see that square(max(x)) is convex.
            signed = nonneg_wrap if each.is_nonneg() else nonpos_wrap if each.is_nonpos() else None
            stand_ins[id(each)] = signed(entries) if signed else entries
        return node.tree_copy(stand_ins)


def conic_form(constraints: list[Any], flat: Any) -> Cones:
    """Convex CVXPY constraints on the variable `flat`, as arrays."""
    try:
        data = cp.Problem(cp.Minimize(cp.sum(flat)), constraints).get_problem_data(cp.CLARABEL)[0]
    except Exception as error:  # CVXPY's reductions raise errors of every kind.
        raise refusal(constraints[0], f"CVXPY cannot put it in conic form: {error!r}") from error
    matrix, dims = -data["A"].toarray(), data["dims"]
    own = data[cp.settings.PARAM_PROB].var_id_to_col[flat.id] + np.arange(flat.size)
    cones: list[Cone] = [Zero(dims.zero), Nonnegative(dims.nonneg), *map(SecondOrder, dims.soc)]
    cones += [Semidefinite(side * (side + 1) // 2) for side in dims.psd] + [Exponential(3)] * dims.exp
    shares = [(share, 1 - share) for share in dims.p3d] + list(getattr(dims, "pnd", []))
    cones += [Power(len(each) + 1, tuple(map(float, each))) for each in shares]
    ordered = np.c_[matrix[:, own], np.delete(matrix, own, axis=1)]
    cones = [cone for cone in cones if cone.size]
    return Cones(ordered, np.array(data["b"], float), tuple(cones), flat.size).simplified()


def _uncopyable(node: Any) -> str | None:
    """The name of a function within `node` that holds a model of its own, which CVXPY cannot copy."""
    waiting, seen = [node], {id(node)}
    while waiting:
        if (name := type(part := waiting.pop()).__name__) in _NESTED_MODELS:
            return _NESTED_MODELS[name]
        waiting += [argument for argument in part.args if id(argument) not in seen]
        seen.update(map(id, part.args))
    return None


def _is_set(attribute: Any) -> bool:
    """CVXPY takes an attribute such as `[]`, `0` or `np.False_` for one that is not given."""
    return len(list(attribute)) > 0 if np.iterable(attribute) else bool(attribute)


def _declared(variable: Any) -> tuple[Array, Array, Array]:
    given = {name for name, value in variable.attributes.items() if _is_set(value)}
    for name in sorted(given - set(_ATTRIBUTES)):
        raise refusal(variable, f"the attribute {name} is not taken; state it as a constraint, if it is one")
    shape = variable.shape or (1,)
    lower, upper = np.full(shape, -np.inf), np.full(shape, np.inf)
    if "bounds" in given:
        lower[...], upper[...] = (getattr(bound, "value", bound) for bound in variable.attributes["bounds"])
    if given & set(_AT_LEAST_ZERO):
        lower = lower.clip(0)
    if given & set(_AT_MOST_ZERO):
        upper = upper.clip(None, 0)
    integer, boolean = np.zeros((2, *shape), dtype=bool)
    for name, flags in (("integer", integer), ("boolean", boolean)):
        if name in given:
            where = variable.attributes[name]
            flags[tuple(where) if np.iterable(where) else ...] = True
    lower, upper = np.where(boolean, lower.clip(0), lower), np.where(boolean, upper.clip(None, 1), upper)
    return lower.ravel(), upper.ravel(), (integer | boolean).ravel()
