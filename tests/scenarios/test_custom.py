"""A user's own problem, with no subclass."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import analysis
import testbed
from scenarios.custom import Custom
from scenarios.portfolio import Portfolio
from scenarios.streams import STREAMS
from testbed import InputError

MODEL = """
import numpy as np
from testbed import AffinePieces, Box, Problem

problem = Problem(AffinePieces(np.zeros((2, 1, 1)), [[1], [-1]], [[-1], [1]], [0, 0]), Box(0, 99))
"""
exec(MODEL, _model := {})
MEDIAN = _model["problem"]
DEMANDS = np.random.default_rng(0).uniform(10, 30, 80).round(1)


@pytest.mark.parametrize("stream", STREAMS)
def test_every_stream_plays_inside_the_support(stream, play):
    episode = play(Custom(problem=MEDIAN, data=DEMANDS, stream=stream, support=[10, 30], truth_size=9), 60)
    assert episode.problem is MEDIAN and episode.ambiguity.support.upper.tolist() == [30]
    assert 10 <= episode.samples.min() < episode.samples.max() <= 30


@pytest.mark.parametrize("law", [stats.norm(5, 2), lambda rng, count: rng.normal(5, 2, count)])
def test_a_law_and_the_radius_that_it_implies(law, play):
    episode = play(Custom(problem=MEDIAN, law=law))
    assert (episode.truth.mean(), episode.truth.std()) == pytest.approx((5, 2), rel=0.03)
    assert episode.ambiguity.radius(100) == pytest.approx(0.2, rel=0.1)


def test_a_portfolio_that_takes_its_size_from_the_file(prices, play, history):
    def problem(assets):
        return play(Portfolio(assets=assets)).problem

    episode = history(Custom, problem=problem, data=prices, values="prices", portfolio=True)
    np.testing.assert_allclose(episode.samples, prices.pct_change()[1:])
    assert episode.holdings == history(Portfolio, data=prices).holdings
    assert episode.ambiguity.radius(30) == history(Portfolio, data=prices).ambiguity.radius(30)
    custom = Custom(problem=problem, data=prices, values="prices", portfolio=True)
    assert custom.data_summary() == Portfolio(data=prices).data_summary()


@pytest.mark.parametrize("alpha", [0.05, None])
def test_a_portfolio_shows_its_own_cvar_level(alpha, prices, history):
    w, tau, u = cp.Variable(3), cp.Variable(), cp.Parameter(3)
    risk = cp.square(tau) if alpha is None else tau + cp.pos(-u @ w - tau) / alpha
    problem = testbed.Problem.from_cvxpy(3 * risk - u @ w, [w, tau], u, [w >= 0, cp.sum(w) == 1])
    episode = history(Custom, problem=problem, data=prices, values="prices", portfolio=True)
    assert episode.holdings.alpha == alpha


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "as data.*or as a law"),
        ({"data": np.c_[DEMANDS, DEMANDS]}, "must have 1 columns"),
        ({"law": stats.multivariate_normal([0, 0])}, "size 2, and the problem's 1"),
        ({"law": lambda rng, count: np.full(count, np.nan)}, "law's samples.*nan"),
        ({"data": DEMANDS, "support": [0, 20]}, r"row 0.*\[0, 20\]"),
        ({"data": DEMANDS, "portfolio": True}, "values ="),
        ({"data": DEMANDS, "problem": "median"}, "must be a testbed.Problem"),
    ],
)
def test_bad_settings_are_refused_at_once(settings, message):
    with pytest.raises(InputError, match=message):
        Custom(**{"problem": MEDIAN} | settings)


def test_a_spec_file_and_python_play_the_same_and_notice_an_edit(saved, tmp_path):
    def played(spec):
        outcome = testbed.run(spec, tmp_path / "out", serial=True, report=False, progress=False)
        return outcome.played, analysis.load(tmp_path / "out").rounds.x.iloc[-1][0]

    data = saved("sold\n" + "\n".join(map(str, DEMANDS[:20])), "demand.csv")
    saved(MODEL, "model.py")
    table = (
        'use = "scenarios.custom:Custom", problem = "model.py:problem", data = "demand.csv", truth_size = 0'
    )
    spec = saved(f'seeds = 1\ncheckpoints = 1\nlearner = "saa"\nscenario = [{{ {table} }}]', "spec.toml")
    median = pytest.approx(np.median(DEMANDS[:19]), abs=1e-4)
    assert [played(spec), played(spec)] == [(1, median), (0, median)]
    saved(MODEL.replace("99", "11"), "model.py")
    assert played(spec) == (1, pytest.approx(11, abs=1e-4))
    scenario = {"use": Custom, "problem": MEDIAN, "data": data, "truth_size": 0}
    assert played({"seeds": 1, "checkpoints": 1, "learner": "saa", "scenario": [scenario]})[1] == median
