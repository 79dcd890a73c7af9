"""Portfolios that pay for trading, against an account that is kept in shares."""

from itertools import count

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import analysis
import testbed
from scenarios.custom import Custom
from scenarios.mean_cvar import MeanCVaR
from scenarios.portfolio import Portfolio, SparsePortfolio
from testbed import InputError, Live, worst_case
from testbed.learner_factory import make_learner
from testbed.tournament.match import loop
from testbed.tournament.referee.scores import reference, score
from testbed.tournament.rules import Rules

DAYS = pd.bdate_range("2024-01-01", periods=32)
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0, [0.01, 0.02, 0.04], (32, 3)), DAYS, list("ABC"))
FILE = {"data": RETURNS, "values": "returns", "truth_size": 0, "initial": 20}
MOVES, COST = RETURNS.to_numpy()[20:], 0.002


def episode_of(**settings):
    return Portfolio(**FILE, **settings).episode(12, np.random.default_rng(0))


def played(learner, episode, **rules):
    rules = Rules(12, 1, keep_decisions=True, **rules)
    return next(
        loop.play(make_learner(learner), episode, rules, np.random.default_rng(0), timer=count().__next__)
    ).history


def trades(x):
    money = x[:-1, :3] * (1 + MOVES[:-1])
    return np.r_[0, abs(x[1:, :3] - money / money.sum(axis=1, keepdims=True)).sum(axis=1)]


def cvar_losses(x):
    return x[:, 3] + np.maximum(-(MOVES * x[:, :3]).sum(axis=1) - x[:, 3], 0) / 0.2


@pytest.mark.parametrize("rules", [{}, {"arrival_rate": 1.2}], ids=["in step", "late"])
@pytest.mark.parametrize("every", [1, 5])
def test_a_blind_learner_pays_for_each_trade_from_the_drifted_weights(every, rules):
    episode = episode_of(trading_cost=COST, rebalance_every=every, max_weight=0.5)
    history = played({"use": "saa", "cost_factor": 0, "window": 8}, episode, **rules)
    assert history.loss == approx(cvar_losses(history.x) + COST * trades(history.x))
    decided = np.arange(12) % every == 0
    assert trades(history.x)[decided][1:].min() > 1e-4 > 1e-12 > trades(history.x)[~decided].sum()
    assert np.array_equal(np.isfinite(history.certificate), decided)
    assert history.x[decided, :3].max() == approx(0.5)


LEARNERS = ["full-dro", {"use": "full-dro", "cost_factor": 0.1}, "equal-weights", "buy-and-hold"]


@pytest.mark.parametrize("learner", LEARNERS, ids=str)
def test_a_certificate_holds_the_whole_cost(learner):
    episode = episode_of(trading_cost=COST, max_weight=0.4)
    history, free = played(learner, episode), episode_of().problem.loss
    for t in (0, 5, 11):
        ball = episode.ambiguity.ball(episode.samples[: 20 + t], None, episode.ambiguity.radius(20 + t))
        want = worst_case(free, history.x[t], ball).value + COST * trades(history.x)[t]
        assert history.certificate[t] == approx(want, rel=1e-5)


@pytest.mark.parametrize(
    "learner", ["saa", "compression", "mro", {"use": "ensemble", "windows": [8]}], ids=str
)
def test_a_learner_that_sees_a_huge_cost_never_trades(learner):
    assert trades(played(learner, episode_of(trading_cost=0.5)).x).max() < 1e-5


def test_a_repeated_decision_is_certified_with_the_cost_of_its_own_round():
    history = played({"use": "full-dro", "solve_every": 4, "cost_factor": 0}, episode_of(trading_cost=COST))
    net = (history.certificate - COST * trades(history.x)).reshape(3, 4)
    assert np.ptp(net, axis=1) == approx(0, abs=1e-12) and np.ptp(trades(history.x)[4:8]) > 1e-3


def test_between_rebalancings_the_last_certificate_is_judged():
    rng, rules = np.random.default_rng(0), Rules(5, [1, 2, 4, 5])
    episode = MeanCVaR(assets=3, truth_size=50, trading_cost=COST, rebalance_every=3).episode(5, rng)
    known, claims = reference(episode, rules, rng), iter([1e3, -1e3])

    class Claimant(testbed.OnlineLearner):
        def observe(self, samples):
            pass

        def decide(self):
            return testbed.Decision([1, 0, 0, 0], next(claims))

    rows = [score(episode, known, each) for each in loop.play(Claimant(), episode, rules, rng)]
    assert [row["covered"] for row in rows] == [True, True, False, False]


def test_buy_and_hold_keeps_its_shares_and_fits_the_best_threshold():
    episode = episode_of(trading_cost=COST)
    history, money = played("buy-and-hold", episode), np.cumprod(1 + MOVES, axis=0)[:-1]
    assert history.x[1:, :3] == approx(money / money.sum(axis=1, keepdims=True))
    assert history.certificate == approx(played({"use": "buy-and-hold", "window": 99}, episode).certificate)
    live = Live(
        "buy-and-hold", testbed.Problem(episode.problem.loss, episode.problem.decisions), episode.ambiguity
    )
    live.update(RETURNS[:20])
    assert live.update(RETURNS[20:-1]).x[:3] == approx(
        history.x[-1, :3]
    )  # Though no one tells it of the drift.
    assert (
        history.x[:, :3].max() > 0.34 == approx(played("buy-and-hold", episode_of(max_weight=0.34)).x.max())
    )


def test_rankings_include_the_cost_and_a_backtest_charges_it_once(tmp_path):
    scenarios = [{"use": "portfolio", "name": str(cost), **FILE, "trading_cost": cost} for cost in (0, COST)]
    spec = {"scenario": scenarios, "learner": ["equal-weights"], "seeds": 1, "checkpoints": 1}
    results = analysis.load(testbed.run(spec, tmp_path, serial=True, report=False, progress=False))
    free, paid = results.select("0"), results.select(str(COST))
    traded = trades(np.full((12, 3), 1 / 3))
    assert paid.rounds.regret.item() - free.rounds.regret.item() == approx(COST * traded.sum())
    want = np.prod((1 - COST * traded) * (1 + MOVES.mean(axis=1)))
    for one, cost in ((paid, None), (paid, COST), (free, COST)):
        assert analysis.backtest(one, cost).wealth.item() == approx(want)
        assert analysis.wealth(one, cost).wealth.iloc[-1] == approx(want)
    assert analysis.backtest(paid, 0).wealth.item() == approx(analysis.backtest(free).wealth.item())
    assert "after a cost of 0.2%" in analysis.leaderboard_text(paid)


@pytest.mark.parametrize("learner", ["full-dro", "buy-and-hold", "adaptive"])
def test_a_live_learner_repeats_the_match_across_a_save(learner, tmp_path):
    episode = episode_of(trading_cost=COST / 10, rebalance_every=2)
    live, history = Live(learner, episode.problem, episode.ambiguity), played(learner, episode)
    live.update(RETURNS[:20])
    live.update(RETURNS[20:23])
    live.save(tmp_path / "state")
    live = Live.load(tmp_path / "state")
    for t in range(4, 8):
        assert live.update(RETURNS.iloc[19 + t]).x == approx(history.x[t], abs=1e-3)


def test_costs_count_from_what_is_really_held(tmp_path):
    episode = episode_of(trading_cost=0.5)
    live = Live("full-dro", episode.problem, episode.ambiguity)
    assert live.update(RETURNS[:20], holdings={"C": 0.9, "A": 0.1}).x[:3] == approx([0.1, 0, 0.9], abs=1e-6)
    assert live.update(RETURNS[20:22], holdings=[0, 0.5, 0.5]).x[:3] == approx([0, 0.5, 0.5], abs=1e-6)
    live.save(tmp_path / "state")
    live = Live.load(tmp_path / "state")
    assert live.previous[:3] == approx([0, 0.5, 0.5])
    for wrong, message in (([100, 200, 0], "share of wealth"), ({"D": 1}, "lack"), ([1, 0], "shape")):
        with pytest.raises(InputError, match=message):
            live.update(RETURNS.iloc[22], holdings=wrong)
    money = np.array([0, 1, 1]) * (1 + MOVES[2])
    assert live.update(RETURNS.iloc[22]).x[:3] == approx(money / money.sum(), abs=1e-6)


@pytest.mark.parametrize("kind", [MeanCVaR, SparsePortfolio, Custom])
def test_every_portfolio_takes_the_cost(kind):
    own = {"problem": episode_of().problem, "portfolio": True} if kind is Custom else {"max_weight": 0.5}
    problem = (
        kind(**FILE | own | {"stream": "replay"}, trading_cost=COST)
        .episode(1, np.random.default_rng(0))
        .problem
    )
    assert problem.after([0, 0, 1, 0]).loss([0.5, 0.5, 0, 0], np.zeros(3)) == approx([2 * COST])
    assert problem.decisions.upper[0] == own.get("max_weight", 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trading_cost": 10}, "0.001 is 10 basis points"),
        ({"trading_cost": -0.1}, "at least 0"),
        ({"rebalance_every": 0}, "whole number"),
        ({"max_weight": 0.2, "cardinality": 4}, "at least 1/4"),
    ],
)
def test_bad_terms_are_refused_at_once(settings, message):
    with pytest.raises(InputError, match=message):
        SparsePortfolio(**settings)
