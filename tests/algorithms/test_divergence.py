"""`divergence-dro`: its radius, and the coverage that the theory promises."""

import cvxpy as cp
import numpy as np
import pytest

from algorithms.baselines import SAA
from algorithms.divergence import DivergenceDRO
from testbed import AffinePieces, Ambiguity, Box, InputError, Live, PowerDecay, Problem

SAMPLE = Problem(AffinePieces([[[1]]], [[0]], [[0]], [0]), Box(1, 2))
UNUSED = Ambiguity(PowerDecay(50.0))


@pytest.mark.parametrize("divergence", ["kl", "chi2"])
def test_the_certificate_of_a_mean_is_the_usual_confidence_bound(divergence):
    samples = np.random.default_rng(0).normal(3, 1, (2000, 1))
    made = Live(DivergenceDRO(divergence=divergence), SAMPLE, UNUSED).update(samples)
    assert made.certificate - samples.mean() == pytest.approx(1.6449 * samples.std() / 2000**0.5, rel=2e-3)


def test_a_half_life_sets_the_weights_and_the_radius():
    learner = DivergenceDRO(divergence="chi2", half_life=10, size=2, rate=0.5, confidence=0.8413447)
    made = Live(learner, SAMPLE, UNUSED).update(np.random.default_rng(0).normal(3, 1, (300, 1)))
    assert made.weights[-1] == pytest.approx(2 * made.weights[-11])
    assert made.diagnostics["divergence"] == pytest.approx(2 / 29**0.5, rel=1e-5)


def test_without_a_radius_it_is_saa_and_a_saved_kelly_bettor_goes_on(tmp_path):
    w, u = cp.Variable(2, nonneg=True), cp.Parameter(2)
    kelly = Problem.from_cvxpy(-cp.log(1 + u @ w), w, u, [cp.sum(w) == 1])
    returns = np.random.default_rng(0).uniform(-0.5, 0.6, (41, 2))
    plain, zero = (Live(each, kelly, UNUSED).update(returns) for each in (SAA(), DivergenceDRO(size=0)))
    assert zero.x == pytest.approx(plain.x, abs=1e-6)
    live = Live("divergence-dro", kelly, UNUSED)
    live.update(returns[:40])
    live.save(tmp_path / "kelly")
    again = Live.load(tmp_path / "kelly").update(returns[40:])
    assert again.certificate == pytest.approx(live.update(returns[40:]).certificate) != plain.certificate


@pytest.mark.parametrize("settings", [{"confidence": 1}, {"divergence": "tv"}, {"size": -1}])
def test_a_bad_setting_is_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        DivergenceDRO(**settings)
