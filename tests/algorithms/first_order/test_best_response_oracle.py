import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms.best_response import ascent
from algorithms.best_response.oracle import budget_oracle
from testbed import (
    AffinePieces,
    Ball,
    Box,
    FunctionPieces,
    Piece,
    QuadraticPieces,
    SolverError,
    wasserstein,
    worst_case,
)

ORIGIN = np.zeros(1)


def of_one_number(*pieces):
    """A loss that ignores x, from pairs of a function of u and its derivative."""
    return FunctionPieces(
        [
            Piece(lambda x, u, f=f: f(u[:, 0]), lambda x, u: 0 * u, lambda x, u, g=g: g(u), vectorized=True)
            for f, g in pieces
        ],
        1,
        1,
    )


@given(
    st.integers(0, 2**32 - 1),
    st.sampled_from(["affine", "quadratic"]),
    st.integers(1, 3),
    st.sampled_from([1, 2, math.inf]),
    st.sampled_from([None, Box(-1, 1), Box(lower=-1)]),
    st.sampled_from([0.01, 0.3, 3]),
    st.sampled_from([1e-2, 1e-4]),
)
def test_it_is_within_its_tolerance_of_the_conic_program(
    bench, seed, kind, pieces, norm, support, radius, tolerance
):
    rng = np.random.default_rng(seed)
    loss, x = getattr(bench, kind)(rng, pieces), rng.normal(size=2)
    ball = Ball(rng.uniform(-1, 1, (5, 3)), rng.uniform(0.2, 1, 5), radius, 1, norm, support)
    found = budget_oracle(loss, x, ball, tolerance)
    dual = {1: math.inf, 2: 2, math.inf: 1}[norm]
    slope = max(
        np.linalg.norm(loss.sample_gradients(j, x, ball.atoms), dual, axis=1).max() for j in range(pieces)
    )
    shortfall = worst_case(loss, x, ball, "textbook").value - found.value
    assert -1e-6 <= shortfall <= tolerance * radius * slope + 1e-6
    atoms, weights = found.distribution
    assert weights.sum() == pytest.approx(1)
    assert wasserstein(ball.atoms, atoms, ball.weights, weights, 1, norm) <= radius * (1 + 1e-6)
    assert support is None or support.violations(atoms).max() <= 1e-12


def test_it_agrees_with_the_engine_on_pieces_given_as_functions(bench):
    rng = np.random.default_rng(0)
    loss, x, ball = bench.quadratic(rng, 2), np.ones(2), Ball(rng.normal(size=(3, 3)), radius=0.4)
    found, exact = budget_oracle(bench.opaque(loss), x, ball, 1e-3), worst_case(loss, x, ball)
    assert found.value == pytest.approx(exact.value, abs=2e-3)
    assert found.subgradient == pytest.approx(exact.subgradient, abs=2e-2)


def test_sublinear_pieces_by_hand():
    # With one atom at 0, the best use of a radius of 1 is to move it all to 1, where 1 − exp(−u) is steep.
    loss = of_one_number(
        (lambda u: 1 - np.exp(-u), lambda u: np.exp(-u)), (lambda u: -(u**2), lambda u: -2 * u)
    )
    assert budget_oracle(loss, ORIGIN, Ball([[0.0]], radius=1)).value == pytest.approx(
        1 - 1 / math.e, abs=1e-4
    )


def test_an_atom_is_split_between_two_pieces():
    # max(0, 1 − (u − 3)²): the line from the origin touches the bump at √8, with slope 6 − 2√8.
    loss = of_one_number(
        (lambda u: 0 * u, lambda u: 0 * u), (lambda u: 1 - (u - 3) ** 2, lambda u: 6 - 2 * u)
    )
    found = budget_oracle(loss, ORIGIN, Ball([[0.0]], radius=1), 1e-6)
    assert found.value == pytest.approx(6 - 2 * math.sqrt(8), abs=5e-6)
    assert found.distribution.atoms[:, 0] == pytest.approx([0, math.sqrt(8)], abs=1e-2)


def test_the_budget_is_spent_when_utilities_are_linear():
    # Above the price 2 no atom buys, and below it every atom wants everything.
    line = AffinePieces([[[0]]], [[2]], [[0]], [0])
    assert budget_oracle(line, ORIGIN, Ball([[0.0], [1.0], [5.0]], radius=0.5)).value == pytest.approx(4 + 1)


def test_a_supremum_that_is_not_attained_has_its_exact_value_and_subgradient():
    # max(0, x u − 1) around the atom 0: ever less mass, ever farther, gains x times the radius.
    hinge = AffinePieces([[[1]], [[0]]], [[0], [0]], [[0], [0]], [-1, 0])
    found = budget_oracle(hinge, np.array([2.0]), Ball([[0.0]], radius=0.25))
    assert (found.value, found.subgradient[0]) == pytest.approx((0.5, 0.25), abs=1e-8)


@pytest.mark.parametrize("radius", [0, 1e-9, 1e6])
@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_extreme_radii_and_units(bench, radius, unit):
    loss, plain = (bench.quadratic(np.random.default_rng(1), 2, unit=u) for u in (unit, 1.0))
    atoms, x = np.random.default_rng(2).normal(size=(3, 3)), np.ones(2)
    peaks = [np.linalg.solve(-2 * C, slope) for C, slope in zip(plain.C, plain.slopes(x), strict=True)]
    expected = plain(x, peaks).max() if radius > 1 else plain(x, atoms).mean()
    found = budget_oracle(loss, x, Ball(unit * atoms, radius=unit * radius))
    assert found.value / unit == pytest.approx(expected, abs=5e-3 if radius > 1 else 1e-7)


@pytest.mark.parametrize("norm", [1, 2, math.inf])
def test_a_piece_that_rises_for_ever_along_a_narrow_valley(norm):
    rng = np.random.default_rng(3)
    axes = np.linalg.qr(rng.normal(size=(4, 4)))[0]
    C = -axes @ np.diag([0, 2e-3, 0.1, 10]) @ axes.T
    zeros = np.zeros((2, 1))
    loss = QuadraticPieces(
        np.zeros((2, 4, 1)), [np.zeros(4), axes[:, 0]], zeros, [0, -1], zeros[:, None], [0 * C, C]
    )
    ball = Ball(np.zeros((1, 4)), None, 0.5, 1, norm)
    exact = worst_case(loss, ORIGIN, ball, "textbook").value
    assert budget_oracle(loss, ORIGIN, ball).value == pytest.approx(exact, abs=1e-4)


def test_a_subroutine_that_does_not_converge_raises(bench, monkeypatch):
    monkeypatch.setattr(ascent, "MAX_STEPS", 1)
    with pytest.raises(SolverError, match="could not maximise piece 0"):
        budget_oracle(bench.quadratic(np.random.default_rng(0)), np.ones(2), Ball([[1, 2, 3]], radius=1))
