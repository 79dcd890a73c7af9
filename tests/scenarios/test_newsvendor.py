"""The newsvendor's salvage value, and its default ball on a file."""

import numpy as np
import pytest

import testbed
from scenarios.newsvendor import Newsvendor
from testbed import InputError

SALES = np.random.default_rng(0).poisson([20_000, 220, 5], (100, 3))


@pytest.mark.parametrize("items", [2, 9])
@pytest.mark.parametrize("salvage", [0.5, -2])
def test_unsold_units_bring_their_salvage_value(items, salvage, play):
    episode = play(Newsvendor(items=items, costs=1, prices=3, salvage=salvage))
    order, sold = np.full(items, 18.0), np.minimum(episode.samples, 18)
    expected = (order - 3 * sold - salvage * (order - sold)).sum(axis=1)
    np.testing.assert_allclose(episode.problem.loss(order, episode.samples), expected)


def test_a_salvage_value_above_the_cost_is_refused():
    with pytest.raises(InputError, match="salvage must not be above"):
        Newsvendor(salvage=[1, 5.5])


@pytest.mark.parametrize(("stream", "ceiling"), [("replay", 3e4), ("replay", 1e8), ("iid", 1e6)])
def test_each_order_is_near_its_quantile_under_any_ceiling(stream, ceiling, play):
    episode = play(Newsvendor(data=SALES, costs=1, prices=3, max_demand=ceiling, stream=stream, truth_size=9))
    ball = episode.ambiguity.ball(SALES, None, episode.ambiguity.radius(100))
    orders = testbed.solve(episode.problem, ball).x
    assert (np.abs(orders - np.quantile(SALES, 2 / 3, axis=0)) < 0.5 * SALES.std(axis=0)).all()


def test_the_ball_uses_the_initial_rows_alone_and_a_simulation_keeps_its_own(play):
    def ball(rows):
        ambiguity = play(Newsvendor(data=rows, costs=1, prices=3, max_demand=1e6)).ambiguity
        return ambiguity.radius(1) / ambiguity.costs

    np.testing.assert_allclose(ball(np.r_[SALES[:5], 2 * SALES]), 3**0.5 * SALES[:5].std(axis=0))
    assert (ball(np.r_[[[200, 0, 0]] * 5, SALES // 100]) > 0).all()
    simulated = play(Newsvendor()).ambiguity
    assert (simulated.radius(4), simulated.costs) == (2, None)
