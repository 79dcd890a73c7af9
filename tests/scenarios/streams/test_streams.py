"""What every scenario promises on every stream, and what each stream is."""

import inspect
import pickle
from importlib.metadata import entry_points

import cloudpickle
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from scenarios.copula import ParetoCopula
from scenarios.learning import Regression
from scenarios.newsvendor import Newsvendor
from scenarios.portfolio import Portfolio, SparsePortfolio, factor_model
from scenarios.quadratic import OndaStudy1, Quadratic
from testbed import InputError

SCENARIOS = {entry.name: entry.load() for entry in entry_points(group="dro_testbed.scenarios")}
SCENARIOS.pop("custom", None)  # It needs a problem, and has tests of its own.
SIMULATED = ["iid", "mixture", "heavy-tails", "contamination", "drift", "regimes"]
REPLAYED = ["replay", "shuffle", "bootstrap"]
MEAN, COVARIANCE = factor_model(3, np.random.default_rng(0))
SPREAD = np.sqrt(np.diag(COVARIANCE))


def data_for(name):
    """Two columns that lie in the support of the scenario `name`."""
    rows = np.random.default_rng(0).uniform(0.98, 1, (200, 2))
    if name == "classification":
        rows[:, 1] = np.arange(200) % 2
    if "values" in inspect.signature(SCENARIOS[name]).parameters:
        return rows.cumprod(axis=0)
    return 3 * rows if name == "facility-location" else rows


def numbered(count=100):
    """Rows that hold their own position."""
    return np.arange(count, dtype=float)[:, None]


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize(
    ("stream", "with_data"), [(s, False) for s in SIMULATED] + [(s, True) for s in ["drift", *REPLAYED]]
)
def test_every_problem_runs_on_every_stream(name, stream, with_data, play):
    if with_data and name == "contextual-newsvendor":
        with pytest.raises(InputError, match="is simulated"):
            SCENARIOS[name](data=data_for(name))
        return
    scenario = SCENARIOS[name](stream=stream, truth_size=30, data=data_for(name) if with_data else None)
    short, long = play(scenario, 10), play(scenario, scenario.max_rounds() or 1100)
    travelled = pickle.loads(cloudpickle.dumps(play(pickle.loads(cloudpickle.dumps(scenario)), 10)))
    x = short.problem.first_decision()
    assert short.problem.decisions.violation(x) < 1e-9
    assert not np.array_equal(play(scenario, 10, seed=1).samples, short.samples) or stream == "replay"
    for other in (long, travelled):
        np.testing.assert_array_equal(other.samples[: len(short.samples)], short.samples)
        np.testing.assert_array_equal(other.truth_at(10), short.truth_at(10))
        np.testing.assert_array_equal(other.problem.decisions.upper, short.problem.decisions.upper)
        np.testing.assert_array_equal(
            other.problem.loss(x, short.samples), short.problem.loss(x, short.samples)
        )
    last = long.ambiguity.ball(long.truth_at(long.rounds), None, 0.0)  # A ball checks the support.
    assert len(last.atoms) == 30


@pytest.mark.parametrize("name", SCENARIOS)
def test_help_explains_every_setting(name):
    lines = inspect.getdoc(SCENARIOS[name]).splitlines()
    explained = {word for line in lines if ": " in line for word in line.split(": ")[0].split(", ")}
    assert set(inspect.signature(SCENARIOS[name]).parameters) <= explained


def market(play, rounds=20_000, **settings):
    return play(Portfolio(assets=3, truth_size=20_000, **settings), rounds)


def standardised(samples):
    return (samples - MEAN) / SPREAD


def test_independent_draws_have_the_laws_moments(play):
    episode = market(play)
    for samples in (episode.samples, episode.truth):
        np.testing.assert_allclose(standardised(samples).mean(axis=0), 0, atol=0.03)
        np.testing.assert_allclose(np.cov(samples.T), COVARIANCE, rtol=0.1)
    assert not set(episode.samples[:, 0]) & set(episode.truth[:, 0])


def test_heavy_tails_are_student_t_of_the_same_variance(play):
    episode = market(play, stream="heavy-tails", degrees=4)
    for samples in (episode.samples, episode.truth):
        assert stats.kstest(standardised(samples)[:, 0], stats.t(4, scale=0.5**0.5).cdf).statistic < 0.015


def test_a_mixture_of_two(play):
    episode = market(play, stream="mixture", components=2, shift=4, volatility=2)
    for samples in map(standardised, (episode.samples, episode.truth)):
        np.testing.assert_allclose(np.abs(samples.mean(axis=0)), 2, rtol=0.05)
        np.testing.assert_allclose(samples.var(axis=0), (1 + 4) / 2 + 4, rtol=0.06)


def test_contamination_spoils_a_share_of_the_samples_and_not_the_truth(play):
    episode = market(play, stream="contamination", share=0.1, shift=12, bound=1)
    assert (np.abs(standardised(episode.samples)) > 6).mean() == pytest.approx(0.1, abs=0.01)
    assert np.abs(standardised(episode.truth)).max() < 6


@pytest.mark.parametrize(
    ("stream", "expected"),
    [
        ("drift", {1: 0, 2000: 1, 4000: 2, 6000: 1, 8000: 0}),
        ("regimes", {1: 0, 4000: 0, 4001: 2, 8000: 2, 8001: 0}),
    ],
)
def test_the_truth_is_the_rounds_own_distribution(stream, expected, play):
    episode = market(play, 9000, stream=stream, period=4000, shift=2)
    for t, shift in expected.items():
        np.testing.assert_allclose(np.abs(standardised(episode.truth_at(t)).mean(axis=0)), shift, atol=0.08)
    for t in (2000, 6000):
        around = standardised(episode.samples[t - 1000 : t + 1000]).mean(axis=0)
        np.testing.assert_allclose(around, standardised(episode.truth_at(t)).mean(axis=0), atol=0.1)


def test_samples_switch_in_the_same_round_as_the_truth(play):
    episode = play(OndaStudy1(stream="regimes", period=3, shift=1000, initial=2, truth_size=5), 7)
    assert (np.abs(episode.samples[:, 0]) > 100).tolist() == [0, 0, 0, 0, 0, 1, 1, 1, 0]
    assert [abs(episode.truth_at(t)[0, 0]) > 100 for t in range(1, 8)] == [0, 0, 0, 1, 1, 1, 0]


def test_stated_pareto_tails():
    samples = standardised(ParetoCopula.stated(MEAN, COVARIANCE, 0.2)(np.random.default_rng(0), 100_000))
    edge = special.ndtri(0.9)
    excesses = np.abs(samples[np.abs(samples[:, 0]) > edge, 0]) - edge
    assert len(excesses) == pytest.approx(20_000, rel=0.03)
    assert stats.kstest(excesses, stats.genpareto(0.2, scale=0.1 / stats.norm.pdf(edge)).cdf).pvalue > 0.01


def test_a_fitted_law_keeps_margins_tails_and_rank_correlation(play):
    rng = np.random.default_rng(0)
    levels = special.ndtr(rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 40_000))
    rows = (
        np.column_stack([stats.genpareto(0.25).ppf(levels[:, 0]), levels[:, 1] - 0.5, np.zeros(40_000)]) / 100
    )
    assert ParetoCopula.fit(rows).shapes[1, 0] == pytest.approx(0.25, abs=0.05)
    truth = play(SparsePortfolio(data=rows, values="returns", truth_size=40_000)).truth
    assert stats.ks_2samp(truth[:, :2], rows[:, :2]).statistic.max() < 0.015
    assert stats.spearmanr(truth[:, :2]).statistic == pytest.approx(6 / np.pi * np.arcsin(0.3), abs=0.015)
    assert not truth[:, 2].any()


def test_a_replay_is_scored_on_the_rows_after_each_round(play):
    scenario = OndaStudy1(data=numbered(), initial=5, truth_size=10)
    episode = play(scenario, scenario.max_rounds())
    assert episode.samples.ravel().tolist() == list(range(90))
    assert episode.truth_at(1).ravel().tolist() == list(range(6, 16))
    assert episode.truth_at(85).ravel().tolist() == list(range(90, 100))
    with pytest.raises(InputError, match=r"allow 85 rounds.*truth_size"):
        play(scenario, 86)


def test_a_shuffle_uses_each_row_once(play):
    episode = play(OndaStudy1(data=numbered(), stream="shuffle"), 79)
    assert sorted(np.r_[episode.samples, episode.truth].ravel()) == list(range(100))


def test_the_bootstrap_takes_runs_from_the_earlier_rows(play):
    episode = play(OndaStudy1(data=numbered(), stream="bootstrap", block=4), 3999)
    assert (np.diff(episode.samples.reshape(-1, 4)) % 80 == 1).all()
    assert set(episode.samples.ravel()) == set(range(80))
    assert episode.truth.ravel().tolist() == list(range(80, 100))


@given(
    st.sampled_from(REPLAYED), st.integers(1, 9), st.integers(1, 20), st.integers(1, 30), st.integers(0, 99)
)
def test_no_scored_row_was_seen_or_tuned_on(stream, initial, held, tuning_rounds, seed):
    scenario = OndaStudy1(data=numbered(120), stream=stream, initial=initial, truth_size=held)
    earlier, later = scenario.split(tuning_rounds)
    tuning = earlier.episode(tuning_rounds, np.random.default_rng(seed))
    report = later.episode(later.max_rounds() or 200, np.random.default_rng(seed))
    for episode in (tuning, report):
        for t in range(1, episode.rounds + 1):
            assert len(episode.truth_at(t)) == held
            assert not np.isin(episode.truth_at(t), episode.samples[: initial + t]).any()
    tuned_on = max(tuning.samples.max(), tuning.truth_at(tuning_rounds).max())
    assert tuned_on < min(report.samples[initial:].min(), report.truth_at(1).min())
    assert len({part.data_hashes()["data"] for part in (scenario, earlier, later)}) == 3


def test_a_split_fits_each_half_by_itself(play):
    earlier, later = (play(part).truth for part in OndaStudy1(data=numbered(200), stream="iid").split(10))
    assert (earlier.mean(), later.mean()) == pytest.approx((49.5, 149.5), abs=1.5)


@pytest.mark.parametrize("stream", ["iid", "shuffle"])
def test_supervised_parts_and_their_truths_share_no_row(stream, play):
    parts = Regression(data=np.c_[numbered(300), numbered(300)], stream=stream).split(40)
    for part in parts:
        episode = play(part, 40)
        assert not np.isin(episode.truth[:, 0], episode.samples[:, 0]).any()
    first, second = (set(part._rows[:, 0]) for part in parts)
    assert not first & second
    assert max(first) > min(second)  # A sorted file is mixed before it is cut.


def test_a_simulated_scenario_needs_no_split_and_has_no_data():
    scenario = Portfolio()
    assert (scenario.split(10), scenario.max_rounds(), scenario.data_hashes()) == (
        (scenario, scenario),
        None,
        {},
    )


def test_too_few_rows_to_tune_on():
    with pytest.raises(InputError, match="leaves none to report on"):
        OndaStudy1(data=numbered()).split(70)


def test_the_hash_follows_the_numbers_and_not_the_file(prices, tmp_path):
    prices[::-1].to_csv(tmp_path / "prices.csv", sep=";")
    scenario = Portfolio(data=tmp_path / "prices.csv")
    assert scenario.data_hashes() == Portfolio(data=prices).data_hashes()
    prices.iloc[30, 0] += 0.01
    assert scenario.data_hashes() != Portfolio(data=prices).data_hashes()


@pytest.mark.parametrize(
    ("scenario", "settings", "message"),
    [
        (Portfolio, {"degrees": 3}, 'degrees has no effect with stream = "iid".*"heavy-tails"'),
        (Portfolio, {"stream": "drift", "share": 0.1}, "share has no effect"),
        (Portfolio, {"stream": "drfit"}, "did you mean 'drift'"),
        (Portfolio, {"stream": "replay"}, "name one with the setting data"),
        (Portfolio, {"values": "prices"}, "values has no effect without data"),
        (Portfolio, {"missing": "drop"}, "missing has no effect without data"),
        (Portfolio, {"data": numbered() + 1, "instance": 1}, "instance has no effect with data"),
        (Portfolio, {"data": numbered() + 1, "assets": 2}, "assets is 2, but data has 1"),
        (Portfolio, {"data": numbered() + 1, "date_format": "day-first"}, "date_format has no effect"),
        (Portfolio, {"assets": 10**6}, "limit is 2,000"),
        (Portfolio, {"truth_size": 10**8}, "limit"),
        (Portfolio, {"alpha": 20}, "at most 1"),
        (Portfolio, {"stream": "heavy-tails", "degrees": 2}, "above 2"),
        (Quadratic, {"data": numbered(), "sample_size": 3}, "sample_size has no effect with data"),
        (Quadratic, {"data": numbered(20), "stream": "iid"}, "at least 50 rows"),
        (
            Newsvendor,
            {"data": np.c_[numbered(), numbered()]},
            r'row 41, column "0": 41 lies outside.*\[0, 40\]',
        ),
        (Newsvendor, {"data": numbered(40)}, "only two items have default costs"),
    ],
)
def test_bad_settings_are_refused_at_once(scenario, settings, message):
    with pytest.raises(InputError, match=message):
        scenario(**settings)
