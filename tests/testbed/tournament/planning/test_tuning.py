import numpy as np
import pandas as pd
import pytest

from testbed import InputError
from testbed.tournament.planning.tuning import Merit, merit
from testbed.tournament.store.files import Result

MEAN = {"use": "toy.py:Mean"}
SPY = """
    from toy import *

    class Spy(Mean):
        def decide(self):
            x = self.task.problem.first_decision()
            return Decision(x, diagnostics={"newest": self.seen[-1]})

    class Wary(Mean):
        def decide(self):
            self.shift = self.task.radius(1) / 5
            return super().decide()

    class Brittle(Mean):
        def decide(self):
            if self.shift == 0 and self.seen[0] > 0:
                raise RuntimeError("a hard seed")
            return super().decide()

    class Fixed(Line):
        def episode(self, rounds, rng):
            return super().episode(rounds, np.random.default_rng(0))
"""


@pytest.fixture(autouse=True)
def _spies(project):
    project.write("spy.py", SPY)


def test_the_least_validation_regret_is_chosen_on_streams_of_its_own(project):
    tuned = MEAN | {"name": "tuned", "tune": {"shift": [4, 0.0, -3]}}
    project.run(learner=[MEAN], rounds=20)
    outcome = project.run(learner=[MEAN, tuned], rounds=20, tuning={"seeds": 3})
    assert (outcome.played, outcome.reused) == (9, 2)
    (record,) = project.manifest()["tuning"]
    assert record["chosen"] == {"shift": 0.0}
    numbers = project.numbers()
    assert numbers["Line", "tuned", 1] == numbers["Line", "Mean", 1]
    tests, validation = project.results(), project.results(phase="validation")
    losses = [r.rows[-1]["regret"] for (_, name, _), r in validation.items() if name == "tuned[shift=4]"]
    assert record["candidates"][0]["value"] == pytest.approx(np.mean(losses))
    streams = [{result.stream_hash for result in each.values()} for each in (tests, validation)]
    assert [len(each) for each in (*streams, streams[0] | streams[1])] == [2, 3, 5]
    assert project.run(learner=[MEAN, tuned], rounds=20, tuning={"seeds": 3}).played == 0


def test_a_target_confidence_takes_the_best_radius_that_meets_it(project):
    wary = {"use": "spy.py:Wary", "tune": {"radius": [0.0, 5.0, 10.0]}}
    learners = [wary | {"name": "value"}, wary | {"name": "safe", "tuning": {"confidence": 1.0}}]
    project.run(learner=learners, tuning={"seeds": 8}, rounds=15, checkpoints=1)
    assert [record["chosen"] for record in project.manifest()["tuning"]] == [{"radius": 0.0}, {"radius": 5.0}]


def test_a_target_that_no_candidate_meets_is_not_passed_off_as_met(project):
    learner = MEAN | {"tune": {"radius": [0.0]}}
    outcome = project.run(learner=learner, tuning={"seeds": 8, "confidence": 1.0})
    assert project.manifest()["tuning"][0]["chosen"] is None
    assert {(r.status, r.reason[:33]) for r in project.results().values()} == {
        ("skipped", "no candidate reached confidence 1")
    }
    assert not outcome.failures
    project.run(learner=MEAN)
    assert {result.status for result in project.results().values()} == {"ok"}


def test_a_candidate_cannot_win_by_failing_its_hard_seeds(project):
    outcome = project.run(learner={"use": "spy.py:Brittle", "tune": {"shift": [0, 5]}}, tuning={"seeds": 6})
    assert 0 < len(outcome.failures) < 6
    assert project.manifest()["tuning"][0]["chosen"] == {"shift": 5}


def test_a_file_is_tuned_on_earlier_rows_and_all_learners_are_scored_on_the_same_later_ones(project):
    rows = np.arange(200)
    returns = pd.DataFrame({"A": rows * 1e-4, "B": np.cos(rows) / 100})
    spec = {
        "scenario": {"use": "portfolio", "data": returns, "values": "returns"},
        "rounds": None,
        "seeds": 1,
    }
    learners = [{"use": "spy.py:Spy", "name": "plain", "shift": 7}]

    def rows_met(result):
        return [round(abs(row["diagnostic_newest"]) * 1e4) for row in result.rows]

    project.run("all", learner=learners, **spec | {"checkpoints": [1]})
    learners.append({"use": "spy.py:Spy", "tune": {"shift": [0, 1]}})
    project.run(learner=learners, tuning={"seeds": 1, "rounds": 30}, **spec | {"checkpoints": [1]})
    (whole,), (plain, tuned) = (map(rows_met, project.results(out).values()) for out in ("all", "out"))
    assert plain == tuned
    assert plain[-1] == whole[-1] > 100
    assert all(max(rows_met(each)) < plain[0] for each in project.results(phase="validation").values())


def test_tuning_leaves_a_file_the_rounds_that_the_spec_asks_for(project):
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (125, 2)), columns=["A", "B"])
    scenario = {"use": "portfolio", "data": returns, "values": "returns", "truth_size": 20, "initial": 5}
    spec = {"scenario": scenario, "learner": {"use": "spy.py:Spy", "tune": {"shift": [0]}}, "seeds": 1}
    project.run(rounds=70, tuning={"seeds": 1}, **spec)
    # 125 rows: 5 initial, 10 to tune on with their truth of 20, and 70 to report with theirs.
    assert [result.rounds for result in project.results(phase="validation").values()] == [10]
    with pytest.raises(InputError, match="allow 60 rounds after the 20 that tuning takes, not 70"):
        project.run(rounds=70, tuning={"rounds": 20}, **spec)


def test_a_stream_that_ignores_its_seed_cannot_be_tuned_on(project):
    with pytest.raises(InputError, match="same stream"):
        project.run(scenario="spy.py:Fixed", learner=MEAN | {"tune": {"shift": [0, 1]}})


def result(stream, *rows):
    keys = ("out_of_sample", "covered", "violation")
    return Result(
        status="ok", rounds=2, stream_hash=stream, rows=[dict(zip(keys, r, strict=True)) for r in rows]
    )


def test_merit_by_hand():
    first, second = [(9, False, None), (1, True, None)], [(9, False, None), (2, True, 0.1)]
    assert merit([result("a", *first), result("b", *second)]) == Merit(1.5, 0.5)
    assert merit([result("a", *first), result("a", *second)]) == Merit(5.25, 0.25)
    assert merit([result("a", (1, None, 1e-12)), result("b", (3, None, 1))]) == Merit(2, 0.5)
    assert merit([result("a", (1, None, None))]) == Merit(1, None)


def test_tuning_follows_the_metric_that_ranks_each_scenario(project):
    # Starting at 5 costs regret, and leaves the last decision alone. A shift of 0.5 costs less, for ever.
    project.write(
        "late.py",
        """
        from toy import *

        class Late(Mean):
            def decide(self):
                early = len(self.seen) < 5
                return Decision([self.shift or 5.0 * early], diagnostics={"size": -self.shift})
        """,
    )
    ranks = {"default": None, "last": "excess_risk", "all": "dynamic_regret", "own": "diagnostic_size"}
    scenarios = [{"use": "toy.py:Line", "name": name, "rank_by": by} for name, by in ranks.items()]
    late = {"use": "late.py:Late", "tune": {"shift": [0, 0.8]}}
    pinned = late | {"name": "pinned", "tuning": {"by": "out_of_sample"}}
    project.run(scenario=scenarios, learner=[late, pinned], seeds=1, tuning={"seeds": 3})
    manifest = project.manifest()
    assert {name: each["rank_by"] for name, each in manifest["ranking"].items()} == ranks
    assert [(each["metric"], each["chosen"]["shift"]) for each in manifest["tuning"][::2]] == [
        ("regret", 0.8),
        ("excess_risk", 0),
        ("dynamic_regret", 0.8),
        ("diagnostic_size", 0.8),
    ]
    assert {each["chosen"]["shift"] for each in manifest["tuning"][1::2]} == {0}


def test_a_candidate_that_the_ranking_would_leave_out_is_not_chosen(project):
    project.write(
        "floor.py",
        """
        from dataclasses import replace
        from toy import *

        class Floor(Line):
            def episode(self, rounds, rng):  # x must be 2 above the mean of u.
                episode, above = super().episode(rounds, rng), AffinePieces([[[0]]], [[1]], [[-1]], [2])
                return replace(episode, problem=Problem(episode.problem.loss, Box(-9, 9), [above]))
        """,
    )
    scenarios = [{"use": "floor.py:Floor", "tolerated_violations": v, "name": f"{v}"} for v in (0, 1)]
    project.run(
        scenario=scenarios, learner=MEAN | {"tune": {"shift": [0, 4, 6]}}, seeds=1, tuning={"seeds": 2}
    )
    assert [each["chosen"]["shift"] for each in project.manifest()["tuning"]] == [4, 0]


def test_a_gap_with_no_minimum_is_judged_by_its_term(project):
    learner = MEAN | {"tune": {"shift": [4, 0, -4]}}
    project.run(learner=learner, seeds=1, tuning={"seeds": 1}, referee={"regret": False})
    (record,) = project.manifest()["tuning"]
    assert (record["metric"], record["chosen"], record["edges"]) == ("total_loss", {"shift": 0}, {})


def test_the_tightest_certificate_that_meets_a_target_is_chosen(project):
    learner = MEAN | {"tune": {"radius": [0.0, 3.0, 6.0]}}
    project.run(learner=learner, seeds=1, tuning={"seeds": 6, "by": "certificate", "confidence": 1.0})
    assert project.manifest()["tuning"][0]["chosen"] == {"radius": 3.0}


def test_one_space_serves_every_learner_and_an_untuned_scenario_meets_the_same_streams(project):
    space = {"shift": {"range": [2, 6]}, "radius_factor": {"log": [0.1, 10]}, "step_size": [1, 2]}
    project.run(
        scenario=["toy.py:Line", {"use": "toy.py:Line", "name": "untuned", "tuning": {"enabled": False}}],
        learner=[MEAN, MEAN | {"name": "set", "shift": 1}, MEAN | {"name": "plain", "tune": False}],
        tuning={"seeds": 1, "trials": 4, "space": space},
        seeds=1,
    )
    both, radius = project.manifest()["tuning"]
    assert [len(each["candidates"]) for each in (both, radius)] == [4, 4]
    assert (list(both["space"]), both["edges"]["shift"]) == (["shift", "radius_factor"], "low")
    # The radius changes none of its decisions, so no wider range would help.
    assert (list(radius["space"]), radius["edges"]) == (["radius_factor"], {})
    numbers = project.numbers()
    assert numbers["untuned", "Mean", 0] == numbers["Line", "plain", 0] != numbers["Line", "Mean", 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rank_by": "regrett"}, "did you mean 'regret'"),
        ({"rank_by": "dynamic_regret", "referee": {"excess_risk": False}}, "needs referee.dynamic_regret"),
        ({"tuning": {"by": "robust_gap"}, "referee": {"robust_gap": False}}, "needs referee.robust_gap"),
        ({"tuning": {"trials": 0}}, "trials"),
        ({"learner": MEAN | {"tune": {"shift": {"log": [0, 1]}}}}, "needs 0 < low < high"),
        ({"learner": MEAN | {"tune": {"shift": {"low": 0}}}}, r"range = \[low, high\]"),
        ({"learner": MEAN | {"tune": ["shift"]}}, r"\[tuning.space\], which the spec lacks"),
    ],
)
def test_a_criterion_or_a_space_that_cannot_work_is_refused(project, changes, message):
    with pytest.raises(InputError, match=message):
        project.run(**{"learner": MEAN | {"tune": {"shift": [0, 1]}}} | changes)
