"""From a form to the simplest kind of loss that holds it."""

import math
from typing import Any

import cvxpy as cp
import numpy as np

from testbed.errors import InputError
from testbed.model.algebra.expansion import Expansion
from testbed.model.algebra.forms import Call, Form, affine_rows, refusal
from testbed.model.algebra.formulas import read_formula
from testbed.model.algebra.pieces import alternatives, coefficients, is_quadratic
from testbed.model.algebra.scores import needs_score, score_loss
from testbed.model.algebra.stages import read_stage
from testbed.model.algebra.symbols import conic_form
from testbed.model.linear_algebra import root
from testbed.model.losses import AffinePieces, Loss, QuadraticPieces, SumOfMaxima
from testbed.model.losses.blocks import MOST_PIECES
from testbed.model.losses.decision_terms import ConicTerm, DecisionTerm, MaximaTerm, NormTerm, SquaresTerm
from testbed.model.losses.penalised import penalised

#: A sum of maxima with at most this many combinations becomes one maximum, which has the fastest solver.
_FEW_PIECES = 8
#: A second stage is faster than a sum in which maxima that share the sample make more pieces than this.
_FEW_LINKED = 32


def read_loss(form: Form, reader: Expansion) -> Loss:
    n = reader.symbols.decision_size
    apart = {c: w for c, w in form.calls.items() if c.last_entry() < n and not is_quadratic(c)}
    rest = Form({key: weight for key, weight in form.terms.items() if key not in apart})
    scores = {c: w for c, w in rest.calls.items() if c.last_entry() >= n and needs_score(c, w)}
    maxima = {c: w for c, w in rest.calls.items() if c.kind == "max"}
    has_recourse = reader.symbols.is_later(rest.last_entry())
    for call in rest.calls:
        if call.kind == "norm" and not has_recourse:
            raise refusal(call.source, "a norm of the sample is convex in it, and not through one score")
    terms = _decision_terms(apart, reader)
    loss: Loss
    squares: np.ndarray | None
    if has_recourse:
        loss, squares = read_stage(rest, reader)
    elif scores:
        loss, squares = _with_score(rest, *next(iter(scores.items())), reader)
    else:
        loss, squares = _with_maxima(rest, maxima, reader)
    if squares is not None and squares.any():
        terms.append(SquaresTerm(root(squares).T))
    return penalised(loss, terms)


def _with_score(form: Form, call: Call, weight: float, reader: Expansion) -> tuple[Loss, np.ndarray | None]:
    """The loss but for its quadratic term in the decision, and that term's matrix."""
    loss, rest = score_loss(call, weight, reader), form + Form({call: -weight})
    if rest.last_entry() >= reader.symbols.decision_size:
        raise refusal(
            call.source,
            "a loss that is convex in the sample may use the sample through this one score only, and other "
            "terms use it too. With labels of 1 and -1, the logistic loss is logistic(-label * score)",
        )
    others = coefficients(rest, reader)
    return loss.tilted(others.b, others.c), others.Q


def _with_maxima(form: Form, maxima: dict[Call, float], reader: Expansion) -> tuple[Loss, np.ndarray | None]:
    """Maxima that share the sample multiply out to exponentially many pieces, and a second stage does not."""
    try:
        loss, squares = _multiplied_out(form, maxima, reader)
    except InputError as error:
        try:
            return read_stage(form, reader)
        except InputError:
            raise error from None
    if (terms := loss.view(SumOfMaxima)) is not None:
        counts = np.diff(terms.blocks.first_piece)
        # The stage can still be multiplied out, so it takes every ball that the sum does.
        if counts.max() > _FEW_LINKED and np.log2(counts).sum() <= math.log2(MOST_PIECES):
            return read_stage(form, reader)
    return loss, squares


def _multiplied_out(
    form: Form, maxima: dict[Call, float], reader: Expansion
) -> tuple[Loss, np.ndarray | None]:
    groups = [alternatives(Form({call: weight})) for call, weight in maxima.items()]
    if len(groups) < 2 or math.prod(map(len, groups)) <= _FEW_PIECES:
        return _pieces(alternatives(form), reader), None
    base = coefficients(Form({key: w for key, w in form.terms.items() if key not in maxima}), reader)
    terms = [AffinePieces([base.A], [base.a], [base.b], [base.c])]
    for group in groups:
        affine = None if base.C.any() else _pieces(group, reader).view(AffinePieces)
        if affine is None:  # Only affine terms stay apart.
            return _pieces(alternatives(form), reader), None
        terms.append(affine)
    try:
        return SumOfMaxima(terms), base.Q
    except InputError as error:
        raise refusal(next(iter(maxima)).source, str(error)) from None


def _pieces(forms: list[Form], reader: Expansion) -> Loss:
    A, a, b, c, Q, C = map(np.array, zip(*(coefficients(form, reader) for form in forms), strict=True))
    return QuadraticPieces(A, a, b, c, Q, C) if Q.any() or C.any() else AffinePieces(A, a, b, c)


def _decision_terms(calls: dict[Call, float], reader: Expansion) -> list[DecisionTerm]:
    """Norms and maxima of affine functions have closed forms. CVXPY gives the others' epigraph."""
    n = reader.symbols.decision_size
    terms: list[DecisionTerm] = []
    sources: dict[int, tuple[Any, np.ndarray]] = {}
    groups, pair = [], cp.Variable(n + 1)
    for call, weight in calls.items():
        if call.kind in ("norm", "max") and weight > 0 and all(each.is_affine for each in call.arguments):
            arguments = [each.times(weight) for each in call.arguments]
            if call.kind == "norm":
                terms.append(NormTerm(*affine_rows(arguments, n)))
            else:
                groups.append(arguments)
            continue
        weights = sources.setdefault(id(call.source), (call.source, np.zeros(call.source.size)))[1]
        weights[call.index] += weight * call.sign
    for source, weights in sources.values():
        used = np.flatnonzero(weights)
        if not len(used):
            continue
        total = weights[used] @ cp.vec(reader.symbols.on(pair, source), order="C")[used]
        if not total.is_convex():
            raise refusal(source, "with its sign here, CVXPY's rules do not show it to be convex")
        formula = read_formula(source, weights, reader.symbols)
        terms.append(ConicTerm(conic_form([total <= pair[n]], pair), formula))
    if groups:
        numbers = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        terms.append(MaximaTerm(*affine_rows((form for group in groups for form in group), n), numbers))
    return terms
