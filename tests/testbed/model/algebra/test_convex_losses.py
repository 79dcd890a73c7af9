"""Losses that are convex in the decision, and have no worst case over a Wasserstein ball."""

import cvxpy as cp
import numpy as np
import pytest

from testbed import (
    Ambiguity,
    Ball,
    DivergenceBall,
    InputError,
    PowerDecay,
    Problem,
    SampleSolver,
    Unsupported,
    solve,
)
from testbed.model.losses.at_atoms import at_atoms
from testbed.model.losses.expression import Trace
from testbed.tournament.plugins.fingerprint import fingerprint

x, u = cp.Variable(3), cp.Parameter(3)
PRODUCTS = cp.multiply(u, x)
LOSSES = {
    "Kelly": -cp.log(1 + u @ x) + cp.sum_squares(x) - x[0] + 2,
    "utilities": -cp.log1p(u @ x) - cp.sqrt(u @ x) + cp.inv_pos(u @ x) + cp.exp(-u @ x) - cp.entr(u @ x),
    "softmax by rows": cp.sum(cp.log_sum_exp(cp.vstack([PRODUCTS, 2 * x - u]), axis=1)) - u[0] * u[1] * x[2],
    "norms": cp.norm(x - u) + cp.pnorm(PRODUCTS, 3) + cp.norm1(x - u) + cp.norm(PRODUCTS, "inf"),
    "squares": cp.quad_form(x - u, np.eye(3) + 0.3) + cp.quad_over_lin(PRODUCTS, 2) + cp.power(u @ x, 4),
    "nested": cp.square(cp.maximum(cp.exp(u @ x), 2)) - cp.min(cp.log(PRODUCTS)) + cp.norm1(x),
    "signs": cp.abs(cp.exp(u @ x)) + cp.norm1(-cp.square(x - u)) + cp.abs(cp.log(u)) @ x,
    "links": cp.sum(cp.huber(x - u, 0.3)) + cp.logistic(u @ x) + cp.sum(x / u) + cp.exp(u) @ x,
}


@pytest.mark.parametrize("name", LOSSES)
def test_values_are_cvxpys_and_derivatives_are_those_of_the_values(name):
    rng, loss = np.random.default_rng(0), Problem.from_cvxpy(LOSSES[name], x, u).loss
    samples, point, weights = rng.uniform(0.2, 1, (4, 3)), rng.uniform(0.2, 1, 3), rng.uniform(size=4)
    x.value = point
    for sample, value in zip(samples, loss(point, samples), strict=True):
        u.value = sample
        assert value == pytest.approx(LOSSES[name].value)

    def differences(function, at):
        return np.array([function(at + step) - function(at - step) for step in 1e-6 * np.eye(3)]) / 2e-6

    core = loss.parts()[0]
    slope = differences(lambda y: weights @ loss(y, samples), point)
    assert loss.subgradient(point, samples, weights) == pytest.approx(slope, abs=1e-6)
    in_sample = differences(lambda z: loss(point, z), samples).T
    assert loss.sample_gradients(0, point, samples) == pytest.approx(in_sample, abs=1e-6)
    bend = differences(lambda y: core.subgradient(y, samples, weights), point)
    assert Trace(core, point, samples).hessian(weights) == pytest.approx(bend, abs=1e-5)
    pieces, other = at_atoms(core, samples), rng.uniform(0.2, 1, 3)
    tangents = pieces.values(point) + pieces.gradients(point) @ (other - point)
    assert (tangents <= pieces.values(other) + 1e-12).all()
    tops = pieces.largest(pieces.values(point))
    masses = weights * (pieces.values(point) == tops[pieces.blocks])
    assert tops.sum(axis=0) == pytest.approx(core(point, samples))
    assert np.tensordot(masses, pieces.gradients(point)) == pytest.approx(
        core.subgradient(point, samples, weights)
    )
    assert pieces.hessian(point, masses) == pytest.approx(bend, abs=1e-5)


def bet():
    stake, gain = cp.Variable(), cp.Parameter()
    return Problem.from_cvxpy(-cp.log(1 + gain * stake), stake, gain)


def test_kellys_stake_is_the_edge_and_a_ball_shrinks_it():
    assert solve(bet(), Ball([[1], [-1]], [0.95, 0.05])).x == pytest.approx([0.9], abs=1e-5)
    # The ball lowers the chance of a win by √(radius · 0.8 · 0.2) = 0.1.
    best = solve(bet(), DivergenceBall([[1], [-1]], [0.8, 0.2], 1 / 16, "chi2"))
    assert best.status == "optimal" and best.x == pytest.approx([0.4], abs=1e-5)


def test_a_sample_that_would_ruin_the_last_decision_does_not_stop_the_next_solve():
    solver = SampleSolver(bet(), Ambiguity(PowerDecay(0)))
    solver.add(np.array([[1.0]] * 39 + [[-0.5]]))
    ruined = solver.solve(0).x
    solver.add(np.array([[-2.0]]))
    assert solver.solve(0).status == "optimal" and solver.solve(0).x < 0.5 < ruined
    with pytest.raises(InputError, match=r"not finite at x = .*u = \[-2"):
        bet().loss(ruined, [[-2.0]])


def test_a_wasserstein_ball_is_refused_with_the_reason_and_the_alternatives():
    with pytest.raises(Unsupported, match=r"log\(1.*radius 0.*DivergenceBall"):
        solve(bet(), Ball([[1], [-1]], radius=0.1))


def test_a_model_that_is_read_again_keeps_its_stored_results():
    assert fingerprint(bet()) == fingerprint(bet())


def test_the_previous_decision_and_an_uncertain_constraint_go_with_it():
    stake, gain, last, atoms = cp.Variable(), cp.Parameter(), cp.Parameter(), Ball([[1], [-1]], [0.8, 0.2])
    loss = -cp.log(1 + gain * stake)
    sticky = Problem.from_cvxpy(loss + cp.abs(stake - last), stake, gain, previous=last)
    assert solve(sticky.after([0.3]), atoms).x == pytest.approx([0.3], abs=1e-6)
    # 0.8 / (1 + s) + 0.2 / (1 − s) is 1 at s = 0.6.
    limited = Problem.from_cvxpy(-stake, stake, gain, uncertain=[cp.inv_pos(1 + gain * stake) <= 1])
    assert solve(limited, atoms).x == pytest.approx([0.6], abs=1e-5)


def test_convexity_that_rests_on_the_samples_sign_is_checked():
    positive = cp.Parameter(nonneg=True)
    with pytest.raises(InputError, match="sign"):
        Problem.from_cvxpy(positive * cp.exp(x[0]), x, positive).loss(np.ones(3), [[-1.0]])
    with pytest.raises(InputError, match="cannot take"):
        Problem.from_cvxpy(u[0] * cp.exp(x[0]), x, u)


def test_a_function_that_is_not_known_is_named():
    with pytest.raises(InputError, match=r"sum_largest.*may use log"):
        Problem.from_cvxpy(cp.sum_largest(PRODUCTS, 2), x, u)
