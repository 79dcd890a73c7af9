"""Contexts, from a file or a simulation to the learner, the referee and a saved `Live`."""

from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from algorithms.contextual import ContextualDRO
from algorithms.contextual.likeness import fitted_distances, standard_scores
from scenarios.contextual_newsvendor import ContextualNewsvendor
from scenarios.newsvendor import Newsvendor
from testbed import Decision, InputError, Live, OnlineLearner, Polyhedron, Problem
from testbed.learner_factory import make_learner
from testbed.tournament.match import loop
from testbed.tournament.match.memory import reachable
from testbed.tournament.referee.scores import reference, score
from testbed.tournament.referee.streams import stream_hash, stream_numbers
from testbed.tournament.rules import Rules

SHOP = {"items": 1, "costs": 1, "prices": 4}


def simulated(rounds, **settings):
    return ContextualNewsvendor(**SHOP, **settings).episode(rounds, np.random.default_rng(0))


def played(learner, episode, **rules):
    rules = Rules(episode.rounds, 1, keep_decisions=True, **rules)
    return next(loop.play(learner, episode, rules, np.random.default_rng(0), timer=count().__next__))


def best_order(context):
    return 10 * 1.8 ** context[..., 0] * 1.4 ** context[..., 1] * np.exp(0.2 * stats.norm.ppf(0.75))


class Spy(OnlineLearner):
    """Orders as if it knew the law, and notes the largest number that it can reach."""

    def start(self, task):
        super().start(task)
        self.pairs, self.reached = [], []

    def observe(self, samples):
        self.pairs += np.c_[samples, self.task.contexts].tolist()

    def decide(self):
        arrays = [each for each in reachable([self.task]).values() if getattr(each, "dtype", "") == "float64"]
        self.reached.append((self.task.seen, max(each[each >= 1000].max(initial=0) for each in arrays)))
        return Decision([min(best_order(self.task.context), 40)])


@pytest.mark.parametrize("rules", [{}, {"arrival_rate": 1.2}], ids=["in step", "late"])
def test_a_learner_can_reach_the_coming_context_and_no_later_one(rules):
    episode, spy = simulated(10), Spy()
    episode = replace(episode, contexts=np.c_[episode.contexts[:, :2], 1000 + np.arange(15)])
    played(spy, episode, **rules)
    assert all(largest == 1000 + seen for seen, largest in spy.reached)
    assert spy.pairs == np.c_[episode.samples, episode.contexts][: len(spy.pairs)].tolist()


def sales(days=30):
    rng, dates = np.random.default_rng(0), pd.date_range("2024-01-01", periods=days)
    table = pd.DataFrame({"heat": rng.normal(size=days), "offer": rng.choice(["none", "flyer"], days)}, dates)
    return table.assign(demand=rng.poisson(10 + 10 * (table.offer == "flyer")))


@pytest.mark.parametrize(
    "learner", ["contextual-dro", {"use": "ensemble", "members": ["contextual-dro", "saa"]}]
)
def test_no_later_row_of_a_file_changes_a_decision(learner):
    table, other = sales(20), sales(20).astype({"offer": object})
    other.iloc[14:, 2] = 39
    other.iloc[15:, :2] = [2.5, "a word that is new"]
    shops = (
        Newsvendor(data=each, context=["heat", "offer", "weekday"], costs=1, prices=4)
        for each in (table, other)
    )
    first, second = (
        played(make_learner(learner), shop.episode(15, np.random.default_rng(0))).history.x for shop in shops
    )
    assert first[:10] == approx(second[:10], rel=1e-9) and abs(first[10:] - second[10:]).max() > 1


@pytest.mark.parametrize("stream", ["replay", "shuffle", "bootstrap"])
def test_each_row_keeps_its_context_through_a_split(stream):
    table = pd.DataFrame({"demand": np.arange(60) / 2, "twice": np.arange(60.0)})
    for part in Newsvendor(data=table, context=["twice"], costs=1, prices=4, stream=stream).split(10):
        episode = part.episode(10, np.random.default_rng(0))
        assert episode.contexts == approx(2 * episode.samples)
        assert (episode.context_names, episode.truth) == (("twice",), None)
    other = replace(episode, contexts=episode.contexts[::-1])
    assert stream_hash(stream_numbers(other)) != stream_hash(stream_numbers(episode))


@pytest.mark.parametrize(
    ("settings", "message"), [({"stream": "iid"}, "knows no"), ({"truth_size": 5}, "other")]
)
def test_a_truth_that_ignores_the_context_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Newsvendor(data=sales(60), context=["heat", "offer"], costs=1, prices=4, **settings)


def test_the_referee_scores_against_the_law_of_the_rounds_context():
    episode, rules = simulated(14, truth_size=500), Rules(14, 1)
    known = reference(episode, rules, np.random.default_rng(0))
    informed, blind = (score(episode, known, played(each, episode)) for each in (Spy(), make_learner("saa")))
    assert 0 <= informed["dynamic_regret"] < 0.01 * blind["dynamic_regret"]
    assert simulated(30).contexts[:19].tolist() == episode.contexts.tolist()


def test_it_saves_most_of_what_the_law_would():
    episode = simulated(120)
    demand, order = episode.samples[5:, 0], best_order(episode.contexts[5:])
    best, blind = (
        (order - 4 * np.minimum(order, demand)).sum(),
        played(make_learner("saa"), episode).total_loss,
    )
    assert blind - played(ContextualDRO(), episode).total_loss > 0.7 * (blind - best) > 0


def test_likeness_follows_the_column_that_matters_in_any_units():
    rng = np.random.default_rng(0)
    contexts = np.c_[rng.integers(2, size=301), rng.normal(size=301)]
    samples = 5 * contexts[:-1, :1] + rng.normal(size=(300, 1))
    distances = fitted_distances(standard_scores(contexts[:-1], contexts[-1]), samples)
    is_like = contexts[:-1, 0] == contexts[-1, 0]
    assert distances[is_like].max() < 1 and distances[~is_like].min() > 16
    moved = np.c_[1e6 * contexts + 1e9, np.full(301, 0.1)]
    assert fitted_distances(standard_scores(moved[:-1], moved[-1]), 1e6 * samples + 1e8) == approx(distances)


def test_whole_orders_stay_whole():
    episode = simulated(3)
    episode = replace(episode, problem=Problem(episode.problem.loss, Polyhedron(0, 40, integer=True)))
    orders = played(ContextualDRO(), episode).history.x
    assert orders == approx(orders.round())


def test_a_live_learner_takes_words_and_repeats_the_match_across_a_save(tmp_path):
    table = sales(16)
    episode = Newsvendor(data=table, context=["heat", "offer"], costs=1, prices=4).episode(
        11, np.random.default_rng(0)
    )
    want, known = played(ContextualDRO(), episode).history.x, table[["offer", "heat"]]
    live = Live("contextual-dro", episode.problem, episode.ambiguity)
    live.update(table.demand[:5], contexts=known[:5], next_context=known.iloc[5])
    live.update(table.demand[5:12], contexts=known[5:12], next_context=dict(known.iloc[12]))
    live.save(tmp_path / "state")
    live, today = Live.load(tmp_path / "state"), table.demand[12:13]
    for wrong, message in [
        ({}, "next_context is missing"),
        ({"next_context": {"heat": 1, "offer": "flier"}}, '"flier".*knows only'),
        ({"next_context": {"heat": 1}}, r"lacks \['offer'\]"),
        ({"next_context": {"heat": np.nan, "offer": "none"}}, "finite"),
        ({"contexts": known[13:14], "next_context": known.iloc[13]}, "its own date"),
    ]:
        with pytest.raises(InputError, match=message):
            live.update(today, **wrong)
    assert live.update(today, next_context=known.iloc[13]).x == approx(want[8], abs=1e-3)


def test_a_standing_decision_is_not_repeated_under_a_new_context():
    episode = simulated(1, initial=40)
    live = Live("contextual-dro", episode.problem, episode.ambiguity)
    calm = live.update(episode.samples, contexts=episode.contexts, next_context=[0, 0, 0]).x
    live._task.context = np.array([1.0, 1, 0])
    assert live._learner.decide().x > calm + 3
