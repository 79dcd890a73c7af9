import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms.onda.certificates import CGen
from algorithms.onda.frank_wolfe import away_steps, quadratic_away_steps
from testbed import Ball, FunctionPieces, Piece, wasserstein, worst_case

seeds = st.integers(0, 2**32 - 1)


def random_ball(rng, radius, count=6):
    return Ball(rng.normal(size=(count, 3)), rng.uniform(0.2, 1, count), radius, order=1, norm=1)


@given(seeds, st.sampled_from(["quadratic", "functions", "affine"]), st.sampled_from([0, 0.01, 0.5, 3]))
def test_c_gen_is_within_its_tolerance_of_the_engine(bench, seed, kind, radius):
    rng = np.random.default_rng(seed)
    loss = bench.affine(rng, pieces=1) if kind == "affine" else bench.quadratic(rng)
    x, ball = rng.normal(size=2), random_ball(rng, radius, count=3 if kind == "functions" else 8)
    c_gen = CGen(bench.opaque(loss) if kind == "functions" else loss, iterations=10**6)
    found, exact = c_gen.certify(x, ball, 1e-5, 1e-5), worst_case(loss, x, ball)
    assert found.gap <= 1e-5
    assert found.value - 1e-7 <= exact.value <= found.certificate + 1e-7
    moved = c_gen.moved_atoms(ball)
    assert ball.weights @ loss(x, moved) == pytest.approx(found.value)
    assert wasserstein(ball.atoms, moved, ball.weights, ball.weights, 1, 1) <= radius + 1e-9


@given(seeds, st.integers(0, 12), st.booleans())
def test_lemma_vi_2_holds_wherever_c_gen_is_stopped(bench, seed, iterations, as_functions):
    rng = np.random.default_rng(seed)
    loss, ball = bench.quadratic(rng), random_ball(rng, 1.0)
    c_gen = CGen(bench.opaque(loss) if as_functions else loss, iterations)
    for x in rng.normal(size=(3, 2)):
        found, z = c_gen.certify(x, ball, 1e-9, 1e-9), x + 0.1 * rng.normal(size=2)
        assert worst_case(loss, x, ball).value <= found.certificate + 1e-7
        assert worst_case(loss, z, ball).value >= found.value + found.subgradient @ (z - x) - 1e-7


def test_candidates_carry_over_to_more_atoms_and_another_radius(bench):
    rng = np.random.default_rng(1)
    loss, x, atoms = bench.quadratic(rng), np.ones(2), rng.normal(size=(61, 3))
    warm, cold = CGen(loss, 10**6), CGen(loss, 10**6)
    warm.certify(x, Ball(atoms[:60], None, 1.0, 1, 1), 1e-6, 1e-6)
    before, ball = warm.diagnostics()["subproblems"], Ball(atoms, None, 0.98, 1, 1)
    exact = worst_case(loss, x, ball).value
    assert [c.certify(x, ball, 1e-6, 1e-6).value for c in (warm, cold)] == pytest.approx(
        [exact] * 2, abs=2e-6
    )
    assert 10 * (warm.diagnostics()["subproblems"] - before) < cold.diagnostics()["subproblems"]


def test_the_worst_case_is_reused_while_its_gap_is_small(bench):
    rng = np.random.default_rng(2)
    c_gen, ball = CGen(bench.quadratic(rng)), random_ball(rng, 1.0)
    c_gen.certify(np.zeros(2), ball, 1e-8, 1e-8)
    moved = c_gen.moved_atoms(ball)
    assert 1e-8 < c_gen.certify(np.full(2, 1e-3), ball, 1e-8, 0.05).gap <= 0.05
    assert np.array_equal(c_gen.moved_atoms(ball), moved)
    assert c_gen.certify(np.ones(2), ball, 1e-8, 0.05).gap <= 1e-8
    assert c_gen.diagnostics()["reuses"] == 1


def test_a_piece_is_not_asked_for_where_it_would_overflow():
    # The worst case of u − exp(u) moves every atom up to 0, and a vertex would move one by 5,000.
    piece = Piece(
        lambda x, u: u[:, 0] - np.exp(u[:, 0]),
        lambda x, u: 0 * u,
        lambda x, u: 1 - np.exp(u),
        vectorized=True,
    )
    ball = Ball([[-1.0], [-2.0]], None, 2500, 1, 1)
    found = CGen(FunctionPieces([piece], 1, 1), 10**4).certify(np.zeros(1), ball, 1e-5, 1e-5)
    assert found.certificate == pytest.approx(-1, abs=1e-5)


def test_both_forms_of_frank_wolfe_find_the_nearest_point_of_the_simplex():
    # Maximise −‖shares − target‖² / 2 from a vertex that the answer does not use: it takes a drop step.
    target, index = np.array([0.9, 0.5, -1.0]), np.arange(3)
    plain, compiled = np.array([[0.0, 0.1, 0.9]] * 2)
    away_steps(plain, target - plain, lambda shares: target - shares, 0.1, 1e-10, 50)
    quadratic_away_steps(compiled, target - compiled, index, 0 * index, np.ones(3), -np.eye(1), 1e-10, 50)
    for shares in (plain, compiled):
        assert shares == pytest.approx([0.7, 0.3, 0], abs=1e-9)
        assert shares[2] == 0
