"""One entry of an expression, written out as a sum of products and of nonlinear functions.

The entries of the decision are numbered 0 … n − 1, and those of the sample n … n + d − 1.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from testbed.errors import InputError
from testbed.model.arrays import Array

#: A product of entries, by their numbers in ascending order. The empty one is the constant 1.
Monomial = tuple[int, ...]
_LONGEST_QUOTE = 160


@dataclass(frozen=True, eq=False)
class Call:
    """A nonlinear function of `arguments`, which equals `sign` times entry `index` of `source`.

    "squares" is the sum of the arguments' squares, or their quadratic form in `matrix`. "norm" is their ℓ2
    norm. "other" is a function of the decision alone that only CVXPY knows, and has no arguments.
    """

    kind: Literal["max", "squares", "norm", "logistic", "huber", "other"]
    arguments: tuple["Form", ...]
    source: Any
    index: int
    sign: float = 1.0
    matrix: Array | None = None
    threshold: float = np.inf

    def last_entry(self) -> int:
        return self._last_entry

    @cached_property
    def _last_entry(self) -> int:
        """Kept, since nested maxima reach one call by exponentially many paths."""
        return max((argument.last_entry() for argument in self.arguments), default=-1)


class Form:
    """A weight for each monomial and each call."""

    def __init__(self, terms: dict[Any, float]) -> None:
        self.terms = {key: weight for key, weight in terms.items() if weight}

    @classmethod
    def total(cls, weighted: Iterable[tuple[float, "Form"]]) -> Self:
        terms: dict[Any, float] = {}
        for factor, form in weighted:
            for key, weight in form.terms.items():
                terms[key] = terms.get(key, 0.0) + factor * weight
        return cls(terms)

    def __add__(self, other: "Form") -> "Form":
        return Form.total([(1.0, self), (1.0, other)])

    def times(self, factor: float) -> "Form":
        return Form.total([(factor, self)])

    @property
    def monomials(self) -> dict[Monomial, float]:
        return {key: weight for key, weight in self.terms.items() if isinstance(key, tuple)}

    @property
    def calls(self) -> dict[Call, float]:
        return {key: weight for key, weight in self.terms.items() if not isinstance(key, tuple)}

    @property
    def is_constant(self) -> bool:
        return self.terms.keys() <= {()}

    @property
    def is_affine(self) -> bool:
        return all(isinstance(key, tuple) and len(key) < 2 for key in self.terms)

    def last_entry(self) -> int:
        """The highest number of an entry that appears, or −1: below n, the form has no part of the sample."""
        lasts = (max(key, default=-1) if isinstance(key, tuple) else key.last_entry() for key in self.terms)
        return max(lasts, default=-1)


def affine_rows(forms: Iterable[Form], size: int) -> tuple[Array, Array]:
    """Affine forms in the first `size` entries, as a matrix and constants."""
    forms = list(forms)
    rows = np.zeros((len(forms), size + 1))
    for row, form in zip(rows, forms, strict=True):
        for key, weight in form.terms.items():
            row[key[0] if key else size] = weight
    return rows[:, :size], rows[:, size]


def refusal(source: Any, reason: str) -> InputError:
    """The error for a subexpression or constraint that lies outside the model."""
    text = " ".join(str(source).split())
    if len(text) > _LONGEST_QUOTE:
        text = f"{text[: _LONGEST_QUOTE // 2]} … {text[-_LONGEST_QUOTE // 2 :]}"
    return InputError(f"cannot take `{text}`: {reason}")
