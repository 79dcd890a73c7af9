"""The terms in the decision that the pivots take: sums of squares, and kinks in single coordinates."""

from collections.abc import Sequence

import numpy as np

from testbed.engine.accelerators.active_set.program import NONE, PiecewiseProgram
from testbed.engine.results import Declined
from testbed.model.arrays import Array, Indices
from testbed.model.losses.decision_terms import DecisionTerm, MaximaTerm, SquaresTerm


def takes_terms(terms: Sequence[DecisionTerm]) -> bool:
    return all(
        isinstance(term, SquaresTerm) or (isinstance(term, MaximaTerm) and term.is_separable)
        for term in terms
    )


class Penalties:
    """x·curvature·x + linear·x + constant + Σ jumps · max(x − kinks, 0), for decisions of `size` numbers.

    `shared` is a further quadratic term, whose value the loss's pieces hold already.
    """

    def __init__(self, terms: Sequence[DecisionTerm], size: int, shared: Array | None) -> None:
        self._squares = [term.curvature for term in terms if isinstance(term, SquaresTerm)]
        every = self._squares + ([] if shared is None else [shared])
        self._hessian = 2 * np.sum(every, axis=0) if every else None
        #: For each sum of maxima: its groups' coordinates, their rows to the left and right, and the slopes.
        self._layouts = [_layout(term) for term in terms if isinstance(term, MaximaTerm)]
        self.jumps, self._left, self.kinks = np.zeros((3, size))
        for coordinates, _, _, left, jumps in self._layouts:
            self.jumps += np.bincount(coordinates, jumps, size)
            self._left += np.bincount(coordinates, left, size)
        self.terms: Sequence[DecisionTerm] = ()
        self._linear, self._constant = self._left, 0.0
        self._scaled: PiecewiseProgram | None = None
        self.follow(terms, np.zeros(size))

    def follow(self, terms: Sequence[DecisionTerm], x: Array) -> Array:
        """Take terms with other constants. Where kinks have moved, they are a better start than `x`."""
        if terms is self.terms or not terms:
            return x
        self.terms, self._linear, self._constant, layouts = terms, self._left, 0.0, iter(self._layouts)
        old, self.kinks, self._scaled, found = self.kinks, np.zeros(len(x)), None, []
        for term in terms:
            assert isinstance(term, SquaresTerm | MaximaTerm)
            if isinstance(term, SquaresTerm):
                self._linear = self._linear + 2 * term.constants.dot(term.matrix)
                self._constant += float(term.constants.dot(term.constants))
                continue
            coordinates, first, second, _, jumps = next(layouts)
            self.kinks[coordinates] = places = (term.constants[first] - term.constants[second]) / jumps
            self._constant += float(term.constants[first].sum())
            found.append((coordinates, places))
        if any((np.abs(self.kinks[own] - places) > 1e-14 * np.abs(places)).any() for own, places in found):
            self.terms = ()
            raise Declined  # A coordinate has two kinks.
        return np.where(self.kinks != old, self.kinks, x)

    def __call__(self, x: Array) -> float:
        if not self.terms:
            return 0.0
        value = self._constant + self._linear.dot(x) + self.jumps.dot(np.maximum(x - self.kinks, 0.0))
        return float(value + sum(curvature.dot(x).dot(x) for curvature in self._squares))

    def add_to(self, program: PiecewiseProgram) -> None:
        """All programs must have the same units."""
        if self._hessian is None and not self.terms:
            return
        if self._scaled is None:
            blank, scale = (
                PiecewiseProgram.blank(program.limits, program.unit, 0, 0, NONE),
                program.limits.scale[: len(self.jumps)],
            )
            if self._hessian is not None:
                blank.add_curvature(self._hessian)
            blank.linear[: len(scale)] = self._linear * scale / program.unit
            if self._layouts:
                blank.kinks = np.array([self.kinks / scale, self.jumps * scale / program.unit])
            self._scaled = blank
        program.linear += self._scaled.linear
        program.kinks, hessian = self._scaled.kinks, self._scaled.hessian
        if hessian.size:
            program.hessian = program.hessian + hessian if program.hessian.size else hessian.copy()

    def duals(self, shares: Array) -> list[Array]:
        """Each term's multipliers, from the `shares` of their jumps that the coordinates' slopes have."""
        duals, layouts = [], iter(self._layouts)
        for term in self.terms:
            if isinstance(term, MaximaTerm):
                coordinates, first, second, _, _ = next(layouts)
                duals.append(own := np.empty(len(term.groups)))
                own[second] = right = shares[coordinates]
                own[first] = 1 - right
            else:
                duals.append(NONE)
        return duals


def _layout(term: MaximaTerm) -> tuple[Indices, Indices, Indices, Array, Array]:
    slopes = term.matrix.sum(axis=1)
    first, second = np.lexsort((slopes, term.groups)).reshape(-1, 2).T
    coordinates = np.abs(term.matrix[second] - term.matrix[first]).argmax(axis=1)
    return coordinates, first, second, slopes[first], slopes[second] - slopes[first]
