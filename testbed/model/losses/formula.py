"""A function of the decision as plain data: CVXPY's atoms by name, applied in turn to affine arguments."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from testbed.model.arrays import Array


@dataclass(frozen=True, eq=False)
class Step:
    """The atom `name` with its `settings`. Its flat arguments, of these `shapes`, are `matrix` @ values."""

    name: str
    settings: tuple[Any, ...]
    shapes: tuple[tuple[int, ...], ...]
    matrix: Array


@dataclass(frozen=True, eq=False)
class Formula:
    """`weights` @ values. The values are 1, then x, and then the flat result of each of the `steps`."""

    steps: tuple[Step, ...]
    weights: Array

    def __call__(self, x: Array) -> float:
        """NaN outside the function's domain, or if this version of CVXPY cannot make one of the atoms."""
        if self._atoms is None:
            return math.nan
        values = np.append(1.0, x)
        for step, atom in zip(self.steps, self._atoms, strict=True):
            try:
                with np.errstate(all="ignore"):
                    values = np.append(values, atom.numeric(_arguments(step, step.matrix @ values)))
            except (ValueError, np.linalg.LinAlgError):
                return math.nan
        with np.errstate(all="ignore"):
            return float(self.weights @ values)

    def substituted(self, origin: Array, basis: Array) -> "Formula":
        """The same function of y, where x = origin + basis @ y."""

        def on_y(rows: Array) -> Array:
            one, on_x, later = np.split(rows, [1, 1 + len(origin)], axis=-1)
            return np.concatenate([one + on_x @ origin[:, None], on_x @ basis, later], axis=-1)

        steps = tuple(replace(step, matrix=on_y(step.matrix)) for step in self.steps)
        return Formula(steps, on_y(self.weights))

    @cached_property
    def _atoms(self) -> list[Any] | None:
        try:
            return [_atom(step) for step in self.steps]
        except (KeyError, TypeError, ValueError):
            return None


def _arguments(step: Step, flat: Array) -> list[Array]:
    parts, start = [], 0
    for shape in step.shapes:
        parts.append(flat[start : start + math.prod(shape)].reshape(shape))
        start += math.prod(shape)
    return parts


def _atom(step: Step) -> Any:
    import cvxpy as cp

    kinds: dict[str, Any] = {}
    waiting: list[Any] = [cp.atoms.atom.Atom]
    while waiting:
        kinds[waiting[-1].__name__] = waiting[-1]
        waiting += waiting.pop().__subclasses__()
    varies = _arguments(step, np.abs(step.matrix[:, 1:]).sum(axis=1))
    arguments = [
        cp.Variable(fixed.shape) if flags.any() else cp.Constant(fixed)
        for flags, fixed in zip(varies, _arguments(step, step.matrix[:, 0]), strict=True)
    ]
    try:
        return kinds[step.name](*arguments, *step.settings)
    except ValueError:  # An entropy of matrices takes only those that are marked as symmetric.
        return kinds[step.name](*map(cp.symmetric_wrap, arguments), *step.settings)
