"""From CVXPY constraints to a decision set: bounds and rows where they suffice, and cones elsewhere."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, Zero

from testbed.errors import InputError
from testbed.model.algebra.expansion import Expansion
from testbed.model.algebra.forms import Form, affine_rows, refusal
from testbed.model.algebra.pieces import coefficients, is_quadratic
from testbed.model.algebra.symbols import conic_form
from testbed.model.arrays import Array
from testbed.model.cone_kinds import Rotated, SecondOrder
from testbed.model.cones import Cones
from testbed.model.convex_set import ConvexSet
from testbed.model.linear_algebra import root
from testbed.model.sets import Polyhedron


def read_decisions(constraints: Sequence[Any], reader: Expansion) -> Polyhedron:
    symbols = reader.symbols
    n, flat = symbols.decision_size, cp.Variable(symbols.decision_size)
    equalities: list[Form] = []
    inequalities: list[Form] = []
    cones: list[Cones] = []
    general = []
    for constraint in constraints:
        if symbols.has_sample(constraint):
            raise refusal(
                constraint,
                "it involves the sample. If it holds for every sample through variables that are chosen "
                "after the sample is seen, list those in `recourse`. To bound how often it fails, list it in "
                "`chance`. To bound only its worst expected value, list it in `uncertain`",
            )
        if isinstance(constraint, Equality | Zero):
            forms = list(reader(constraint.expr).flat)
            if not all(form.is_affine for form in forms):
                raise refusal(constraint, "an equality is convex only if it is affine")
            equalities += forms
        elif (recognised := _recognised(constraint, reader)) is not None:
            inequalities += recognised[0]
            cones += recognised[1]
        else:
            general.append(symbols.on(flat, constraint))
            if not general[-1].is_dcp() or isinstance(constraint, cp.FiniteSet):
                raise refusal(constraint, "CVXPY's rules do not show it to be convex")
    if general:
        cones.append(conic_form(general, flat))
    polyhedron = _polyhedron(affine_rows(equalities, n), affine_rows(inequalities, n), *symbols.attributes())
    return ConvexSet(polyhedron, Cones.intersection(cones)) if cones else polyhedron


def at_most_zero(constraint: Any, reader: Expansion) -> list[Form] | None:
    """Forms that are all at most zero exactly where an inequality holds; None for another constraint."""
    if not isinstance(constraint, Inequality | NonNeg):
        return None
    sign = -1.0 if isinstance(constraint, NonNeg) else 1.0
    return [form.times(sign) for form in reader(constraint.expr).flat]


def _recognised(constraint: Any, reader: Expansion) -> tuple[list[Form], list[Cones]] | None:
    """An inequality as linear rows and second-order cones, if it needs no auxiliary variable."""
    n = reader.symbols.decision_size
    try:
        waiting = at_most_zero(constraint, reader)
    except InputError:
        return None  # CVXPY's rules have the last word on a constraint.
    if waiting is None:
        return None
    rows, cones = [], []
    for form in waiting:
        if form.terms.get(()) == -np.inf:
            continue  # An infinite bound.
        if form.is_affine:
            rows.append(form)
        elif all(map(is_quadratic, form.calls)):
            cones.append(_quadratic(form, reader))
        else:
            call, weight = next(iter(form.calls.items()))
            rest = form + Form({call: -weight})
            if weight < 0 or not rest.is_affine:
                return None
            if call.kind == "max":
                waiting += [rest + each.times(weight) for each in call.arguments]
            elif call.kind == "norm" and all(each.is_affine for each in call.arguments):
                cones.append(_second_order(*affine_rows([rest.times(-1 / weight), *call.arguments], n)))
            else:
                return None
    return rows, cones


def _quadratic(form: Form, reader: Expansion) -> Cones:
    """x·Q x + b·x + c ≤ 0. Completing the square gives a cone that is as well scaled as the set itself."""
    _, _, b, c, Q, _ = coefficients(form, reader)
    sizes = np.sqrt(np.diag(Q))
    sizes[sizes == 0] = 1
    factor = root(Q / np.outer(sizes, sizes)).T
    shift = np.linalg.lstsq(factor.T, b / sizes / 2)[0]
    factor = factor * sizes
    rest, room = b - 2 * shift @ factor, shift @ shift - c
    rest[np.abs(rest) <= 2e-12 * (np.abs(shift) + np.sqrt(abs(room))) @ np.abs(factor)] = 0.0
    if not rest.any():
        radius = np.sign(room) * np.sqrt(abs(room))
        return _second_order(np.vstack([np.zeros(len(b)), factor]), np.r_[radius, shift])
    return Cones(
        np.vstack([-rest, 0 * rest, factor]), np.r_[room, 1.0, shift], (Rotated(len(shift) + 2),), len(b)
    )


def _second_order(matrix: Array, constants: Array) -> Cones:
    return Cones(matrix, constants, (SecondOrder(len(constants)),), matrix.shape[1])


def _polyhedron(
    equal: tuple[Array, Array], at_most: tuple[Array, Array], lower: Array, upper: Array, integer: Array
) -> Polyhedron:
    """A row on one coordinate becomes a bound, as it would be written by hand."""
    kept = []
    for (rows, constants), both in ((equal, True), (at_most, False)):
        alone = np.count_nonzero(rows, axis=1) == 1
        for row, constant in zip(rows[alone], constants[alone], strict=True):
            i = np.flatnonzero(row)[0]
            if both or row[i] > 0:
                upper[i] = min(upper[i], 0.0 - constant / row[i])
            if both or row[i] < 0:
                lower[i] = max(lower[i], 0.0 - constant / row[i])
        kept += [rows[~alone], 0.0 - constants[~alone]]
    return Polyhedron(lower, upper, kept[0], kept[1], kept[2], kept[3], integer=integer)
