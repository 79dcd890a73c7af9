"""The gradient learners' default steps, where the decision set is no guide to them."""

import numpy as np
import pandas as pd
import pytest

from algorithms.ogd import OGD
from scenarios.learning import Classification, Regression
from scenarios.newsvendor import Newsvendor, newsvendor_loss
from scenarios.portfolio import Portfolio
from testbed import Ambiguity, Box, Live, PowerDecay, Problem

LEARNERS = ["ogd", "wasserstein-sgd", "best-response"]


def played(learner, problem, ambiguity, samples, initial):
    live = Live(learner, problem, ambiguity)
    made = [live.update(samples[:initial]), *(live.update(row) for row in samples[initial:-1])]
    return problem.loss.paired(np.array([each.x for each in made]), samples[initial:]), made[-1]


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize(("unit", "most"), [(1, 1e5), (1e4, None), (1e-4, None)])
def test_orders_near_the_best_whatever_the_box(learner, unit, most):
    problem = Problem(newsvendor_loss(np.ones(1), np.full(1, 4.0)), Box(0, most))
    demands = unit * np.random.default_rng(0).lognormal(3, 0.5, (100, 1))
    losses, last = played(learner, problem, Ambiguity(PowerDecay(0.1 * unit)), demands, 5)
    best = problem.loss(np.quantile(demands[5:], 0.75, axis=0), demands[5:]).mean()
    assert losses.mean() < best + 0.08 * abs(best) and last.extension is not None


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("scenario", [Classification, Regression])
def test_a_feature_that_starts_constant_does_no_harm(learner, scenario):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(140, 3)) * [1, 1, 5000]
    features[:50, 2] = 0
    target = features[:, 0] - features[:, 1] + 0.3 * rng.normal(size=140)
    data = pd.DataFrame(np.c_[features, target if scenario is Regression else target > 0], columns=[*"abcy"])
    episode = scenario(data=data, stream="replay", truth_size=0, bound=2).episode(110, rng)
    losses, _ = played(learner, episode.problem, episode.ambiguity, episode.samples, episode.initial)
    assert losses.mean() < 0.6  # Weights of 0 lose 1 or more.


@pytest.mark.parametrize("scenario", [Portfolio(assets=5, stream="heavy-tails"), Newsvendor(), Regression()])
def test_sound_steps_stay(scenario):
    for seed in range(5):
        episode = scenario.episode(40, np.random.default_rng(seed))
        assert Live(OGD, episode.problem, episode.ambiguity).update(episode.samples).extension is None


def test_a_verdict_that_changes_does_not_depend_on_the_batches():
    problem, balls = (
        Problem(newsvendor_loss(np.ones(1), np.full(1, 4.0)), Box(0, 40)),
        Ambiguity(PowerDecay(1)),
    )
    demands, live = [0.0001, 20, 30, 10, 25, 15], Live(OGD, problem, balls)
    made = [live.update(demand) for demand in demands]
    assert made[0].extension is not None and made[-1].extension is None
    assert made[-1].x == Live(OGD, problem, balls).update(demands).x
