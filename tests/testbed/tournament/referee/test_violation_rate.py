import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import analysis
from testbed import InputError, Problem

DISPATCH = """
    import cvxpy as cp
    from testbed import Problem

    power, demand = cp.Variable(nonneg=True), cp.Parameter()
    problem = Problem.from_cvxpy(power, power, demand, chance=[(power >= demand, 0.3)])
    sure = Problem.from_cvxpy(power, power, demand, uncertain=[power >= demand])

    def law(rng, count):
        return rng.uniform(size=count)
"""
SCENARIO = {"use": "custom", "problem": "dispatch.py:problem", "law": "dispatch.py:law", "initial": 30}
HISTORY = {"law": None, "data": "demand.csv", "truth_size": 0}
LEAN = dict.fromkeys(("regret", "dynamic_regret", "robust_gap", "optimality_gap", "wasserstein_truth"), False)


@pytest.fixture
def run(project):
    project.write("dispatch.py", DISPATCH)
    project.write("demand.csv", "demand\n" + "\n".join(map(str, np.random.default_rng(0).uniform(size=130))))

    def play(scenario=SCENARIO, **spec):
        project.run(scenario=scenario, rounds=1, referee=LEAN, **spec)
        return analysis.load(project.folder / "out")

    return play


def test_each_chance_constraint_is_judged_as_stated_and_not_by_its_cvar(scripted, line, rows):
    x, u = cp.Variable(), cp.Parameter()
    problem = Problem.from_cvxpy(x, x, u, chance=[(x >= u, 0.4), (x <= u + 6.5, 0.05)])
    episode = line([5, 5], truth=range(1, 11), problem=problem, radius=lambda n: 0.0)
    (kept,), (broken,) = (rows(scripted(lambda _, at=at: [at, 0, 0]), episode) for at in (7, 8))
    assert (kept["violation_rate"], kept["violation"]) == approx((0.3, -0.05))
    assert (broken["violation_rate"], broken["violation"]) == approx((0.2, 0.1 - 0.05))
    assert rows(scripted(lambda _: [0]), line([5, 5]))[0]["violation_rate"] is None


def test_the_ranking_shows_the_rate_and_can_go_by_it(run):
    results = run(learner=["saa", {"use": "full-dro", "radius": 0.1}])
    saa = results.rounds[results.rounds.learner == "saa"]
    assert list(saa.violation_rate) == approx([1 - x[0] for x in saa.x], abs=0.03)
    board = analysis.leaderboard(results)
    assert (board.learner[0], list(board["rank"])) == ("saa", [1, 2])
    assert board.violation_rate[0] == approx(saa.violation_rate.mean())
    assert analysis.leaderboard(results, "violation_rate").learner[1] == "saa"


def test_without_a_true_distribution_the_rounds_that_came_judge(project, run):
    project.write("fixed.py", FIXED)
    learners = [{"use": "fixed.py:Fixed", "name": str(power), "power": power} for power in (0.5, 0.85)]
    project.run(scenario=SCENARIO | HISTORY, learner=learners, rounds=100, checkpoints=1, referee=LEAN)
    board = analysis.leaderboard(analysis.load(project.folder / "out")).set_index("learner")
    assert board["rank"]["0.85"] == 1 and "violates" in board.note["0.5"]


FIXED = """
    from testbed import Decision, OnlineLearner

    class Fixed(OnlineLearner):
        def __init__(self, power=0.0):
            self.power = power

        def observe(self, samples):
            pass

        def decide(self):
            return Decision([self.power, 0.0])
"""


def test_tuning_takes_the_cheapest_candidate_within_the_target(project, run):
    project.write("fixed.py", FIXED)
    fixed = {"use": "fixed.py:Fixed", "tune": {"power": [0.5, 0.8, 0.93, 0.98]}}
    rules = [{}, {"violation_rate": 0.1}, {"by": "violation_rate"}, {"violation_rate": 0.001}]
    run(
        learner=[fixed | {"name": f"rule {k}", "tuning": rule} for k, rule in enumerate(rules)],
        tuning={"seeds": 2},
    )
    records = project.manifest()["tuning"]
    assert [each["chosen"] and each["chosen"]["power"] for each in records] == [0.8, 0.93, 0.98, None]
    assert "no candidate kept violation_rate within 0.001" in records[3]["reason"]
    rates = [each["violation_rate"] for each in records[1]["candidates"]]
    assert rates == approx(1 - np.array(fixed["tune"]["power"]), abs=0.03)


@pytest.mark.parametrize(
    ("change", "target", "message"),
    [
        ({"problem": "dispatch.py:sure"}, 0.1, "needs a problem with a chance constraint"),
        (HISTORY, 0.1, "needs samples of the true distribution"),
        ({}, 5, "between 0 and 1"),
    ],
)
def test_a_target_that_cannot_be_judged_is_refused_before_any_match(run, change, target, message):
    learner = {"use": "full-dro", "tune": {"radius": [0.0, 0.1]}}
    with pytest.raises(InputError, match=message):
        run(SCENARIO | change, learner=learner, tuning={"violation_rate": target})
