import numpy as np
import pandas as pd
import pytest
from scipy import stats

import analysis
from analysis.tables.comparisons import pairs
from analysis.tables.field import Field


def verdict(results, metric="regret"):
    return analysis.winners(results, metric).iloc[0]


def test_the_leaderboard_by_hand(folder):
    board = analysis.leaderboard(folder.add("b", [2.0, 5.0, 11.0]).add("a", [1.0, 3.0, 8.0]).load())
    assert board[["rank", "learner", "seeds", "regret", "behind"]].to_numpy().tolist() == [
        [1, "a", 3, 4, 0],
        [2, "b", 3, 6, pytest.approx(2)],
    ]
    test = stats.ttest_rel([2, 5, 11], [1, 3, 8])
    assert board.loc[1, ["behind_low", "behind_high", "p_holm"]].tolist() == pytest.approx(
        [*test.confidence_interval(), test.pvalue]
    )
    assert board.loc[0, ["ci_low", "ci_high"]].tolist() == pytest.approx(
        stats.ttest_1samp([1, 3, 8], 0).confidence_interval()
    )


def test_pairing_finds_a_lead_far_smaller_than_the_spread_of_seeds(folder, noise):
    results = folder.add("c", noise(2)).add("a", noise(0)).add("b", noise(1)).load()
    assert verdict(results).winner == "a"
    table = analysis.compare(results)
    assert list(table.learner + table.other) == ["ab", "ac", "bc"]
    assert (table.ci_low < [-1, -2, -1]).all() and (table.ci_high > [-1, -2, -1]).all()
    assert table.significant.all() and (table.improvement == 1).all()


def test_a_winner_must_beat_every_rival(folder, noise):
    found = verdict(folder.add("a", noise(0)).add("b", noise(0.01)).add("c", noise(9)).load())
    assert (found.winner, found.leader, found.tied) == (None, "a", ["b"])
    assert (found.leading, found.beaten, found.evidence) == (["a", "b"], ["c"], "seeds")
    assert found.verdict.endswith(
        "from b over 8 paired seeds. They form the leading group, in which some member beats c. "
        "Tied with the leader, within ±5% of its mean: b."
    )
    assert list(analysis.leaderboard(folder.load()).leading) == [True, True, False]


def test_rivals_far_behind_take_no_win_away_but_count_in_holms_correction(folder, noise):
    base = np.array(noise(0))
    folder.add("a", list(base)).add("b", list(base + np.array([1, 2, 1, 0, 2, -0.5, 1, 0.2])))
    assert verdict(folder.load()).winner == "a"
    for name in "cde":
        folder.add(name, noise(9))
    results = folder.load()
    pair, found = analysis.compare(results).iloc[0], verdict(results)
    assert pair.p < 0.05 < pair.p_holm and not pair.significant
    assert (found.winner, found.p, found.p_holm) == ("a", pair.p, pair.p_holm)


def test_a_small_p_value_names_no_winner_while_the_interval_holds_zero(folder, noise):
    base, skewed = np.array(noise(0)), np.array([1, 1.1, 1.2, 1.3, 1.5, 2, 3, 9])
    results = folder.add("a", list(base)).add("b", list(base + skewed)).load()
    pair = analysis.compare(results).iloc[0]
    assert pair.p_holm < 0.05 and pair.ci_high > 0 and not pair.significant
    assert (verdict(results).winner, verdict(results).undecided) == (None, ["b"])


@pytest.mark.parametrize("seeds", [2, 5])
def test_equal_learners_are_seldom_told_apart(seeds):
    rng = np.random.default_rng(0)
    fields = (Field(pd.DataFrame(), pd.DataFrame(rng.normal(size=(4, seeds))), {}, seeds) for _ in range(400))
    assert np.mean([any(pair["significant"] for pair in pairs(field)) for field in fields]) <= 0.065


def test_a_solvers_rounding_is_a_tie(folder, noise):
    values = noise(0)
    results = folder.add("a", values).add("b", [value * (1 + 1e-8) for value in values]).load()
    assert list(analysis.leaderboard(results)["rank"]) == [1, 1]
    assert (verdict(results).leader, verdict(results).verdict) == (None, "No winner: a and b share the lead.")
    assert list(analysis.mean_ranks(results).mean_rank) == [1.5, 1.5]


def test_one_seed_gives_an_order_but_no_winner(folder):
    results = folder.add("b", [9.0]).add("a", [1.0]).load()
    assert (verdict(results).winner, verdict(results).leader) == (None, "a")
    assert analysis.leaderboard(results)[["ci_low", "behind_low", "p_holm"]].isna().all(axis=None)
    lines = analysis.leaderboard_text(results).splitlines()
    assert [line.split()[:4] for line in lines[2:4]] == [["1", "a", "1", "0"], ["2", "b", "9", "8"]]
    assert "one seed" in lines[4]


def test_seeds_that_replay_one_stream_are_one_observation(folder, noise):
    results = folder.add("a", noise(0), stream="file").add("b", noise(9), stream="file").load()
    assert verdict(results).winner is None
    assert "8 seeds replay one stream" in verdict(results).verdict
    assert analysis.compare(results)[["ci_low", "p"]].isna().all(axis=None)
    assert list(analysis.confidence(results).trials) == [1, 1]


@pytest.mark.parametrize("loss", ["failed", "timeout", "skipped"])
def test_a_learner_cannot_rise_by_losing_its_hard_seeds(folder, loss):
    folder.add("quitter", [2.0, 3.0, loss]).add("a", [1.0, 2.0, 90.0]).add("b", [1.5, 2.5, 80.0])
    results = folder.load()
    board = analysis.leaderboard(results)
    # Nor does it take that seed away from the others, which would put "a" first.
    assert list(board.learner) == ["b", "a", "quitter"]
    assert list(board["rank"].isna()) == [False, False, True]
    assert "on 1 of 3 seeds" in board.note[2]
    assert analysis.mean_ranks(results).iloc[-1].tolist() == ["quitter", 3, 1]
    assert "quitter" not in {*analysis.pareto(results).learner, *analysis.compare(results).learner}


def test_a_seed_without_a_value_is_lost_too(folder):
    folder.add("a", [1.0, 9.0], out_of_sample=[1.0, None]).add("b", [3.0, 3.0])
    board = analysis.leaderboard(folder.load(), "out_of_sample").set_index("learner")
    assert list(board["rank"].dropna().index) == ["b"]
    assert np.isnan(board.out_of_sample["a"])


def test_a_violated_constraint_does_not_win(folder, noise):
    folder.add("early", noise(-9), violation=lambda seed, t: 0.3 if (seed, t) == (2, 1) else -0.1)
    folder.add("late", noise(-20), violation=[0.0] * 7 + [0.01])
    folder.add("not robust", noise(0), violation=-0.1, robust_violation=0.1)
    results = folder.add("safe", noise(5), violation=1e-9).load()
    # Regret counts every round; the out-of-sample loss only the last; the optimality gap the worst case.
    assert verdict(results, "regret").winner == "not robust"
    assert verdict(results, "out_of_sample").winner == "early"
    assert list(analysis.compare(results, "optimality_gap").other) == ["safe"]
    assert analysis.leaderboard(results, "seconds")["rank"].notna().all()


@pytest.mark.filterwarnings("ignore::analysis.ResultsWarning")
def test_an_unfinished_scenario_has_no_winner_and_compares_shared_seeds(folder, noise):
    folder.add("slow", [*noise(1)[:7], "pending"]).add("a", [*noise(0)[:7], 1e6]).add("new", ["pending"] * 8)
    results = folder.load()
    board = analysis.leaderboard(results)
    assert board[["learner", "seeds"]].to_numpy().tolist() == [["a", 7], ["slow", 7], ["new", 0]]
    assert verdict(results).winner is None and "unfinished" in verdict(results).verdict


def test_learners_with_no_seed_in_common_are_not_ranked(folder):
    board = analysis.leaderboard(folder.add("a", [1.0], seeds=[1]).add("b", [2.0], seeds=[2]).load())
    assert board["rank"].isna().all() and list(board.regret) == [1, 2]


@pytest.mark.parametrize("slack", [50.0, np.inf])
def test_a_bounded_gap_is_ranked_exactly_but_never_shown_as_exact(folder, slack):
    folder.add("a", [1.0, 3.0], slack=slack)
    results = folder.add("b", [4.0], use="b", slack=slack).add("b", [8.0], seeds=[1]).load()
    board = analysis.leaderboard(results)
    assert board.regret.isna().all()
    assert board[["regret_lower", "regret_upper"]].to_numpy().tolist() == [[2, 2 + slack], [6, 6 + slack / 2]]
    assert list(board.behind) == [0, 4]
    assert f"[2, {2 + slack:g}]" in analysis.leaderboard_text(results)
    assert f"{{[}}2, {2 + slack:g}{{]}}" in analysis.to_latex(board)
    last = analysis.curves(results).query("t == 10 and learner == 'a'").iloc[0]
    assert np.isnan(last["median"]) and (last.q25, last.median_upper) == (1.5, 2 + slack)


def test_timings_from_unlike_machines_have_no_winner(folder, noise):
    folder.add("a", noise(0), seconds=noise(0), cpu="fast").add("b", noise(5), seconds=noise(5), cpu="slow")
    results = folder.load()
    assert (verdict(results).winner, verdict(results, "seconds").winner) == ("a", None)
    assert "unlike machines (fast; slow)" in analysis.leaderboard_text(results)
    assert verdict(folder.add("late", noise(9), lag=3).load()).winner is None


def test_mean_ranks_by_hand(folder):
    folder.add("a", [1.0, 5.0]).add("b", [2.0, 4.0]).add("c", [3.0, 6.0])
    folder.add("a", [2e6], "large").add("b", [1e6], "large").add("c", ["skipped"], "large")
    assert analysis.mean_ranks(folder.load()).to_numpy().tolist() == [
        ["b", 1.25, 2],
        ["a", 1.75, 2],
        ["c", 3, 1],
    ]


def test_each_scenario_is_ranked_by_what_it_can_be(folder):
    unscored = dict.fromkeys(["regret", "regret_lower", "regret_upper"])
    folder.add("a", [1.0]).add("a", [1.0], "no regret", **unscored).add("a", [1.0], "batch", checkpoints=(1,))
    results = folder.load()
    board = analysis.leaderboard(results)
    assert (
        list(board.metric)
        == list(analysis.winners(results).metric)
        == ["regret", "total_loss", "out_of_sample"]
    )
    assert list(board["rank"]) == [1, 1, 1]
    assert "no regret: ranked by total_loss" in analysis.leaderboard_text(results)


def test_a_failed_minimum_on_one_seed_ranks_on_total_loss(folder, noise):
    lost = dict.fromkeys(["regret", "regret_lower", "regret_upper"], lambda seed, t: 1.0 if seed else None)
    results = folder.add("b", noise(5), **lost).add("a", noise(0), **lost).load()
    assert analysis.winners(results)[["metric", "winner"]].to_numpy().tolist() == [["total_loss", "a"]]
    board = analysis.leaderboard(results, "regret")
    assert board.regret.isna().all() and list(board.behind) == pytest.approx([0, 5])
    assert board.note[0] == "ranked by total_loss, as the minimum behind regret is missing"


def test_one_round_without_a_true_distribution_ranks_on_total_loss(folder):
    unscored = dict.fromkeys(["out_of_sample", "regret", "regret_lower", "regret_upper"])
    board = analysis.leaderboard(folder.add("a", [1.0], checkpoints=(1,), **unscored).load())
    assert board[["metric", "rank"]].to_numpy().tolist() == [["total_loss", 1]]


def test_a_tolerated_share_of_violations(folder, noise):
    folder.add("seldom", noise(0), violation=lambda seed, t: 1.0 if seed < 3 and t == 1 else -1.0)
    folder.add("often", noise(-9), violation=[1.0] * 4 + [-1.0] * 4)
    assert "tolerated_violations = 0.13 would accept" in verdict(folder.load()).verdict
    board = analysis.leaderboard(folder.describe(tolerated_violations=0.125).load())
    assert board[["learner", "violations"]].to_numpy().tolist() == [["seldom", 3 / 24], ["often", 0.5]]
    assert list(board["rank"].notna()) == [True, False]
    assert "12.5% of checkpoints" in board.note[0] and "50% of checkpoints" in board.note[1]
    assert verdict(folder.load(tolerated_violations=0.5)).winner == "often"
    assert analysis.leaderboard(folder.load(tolerated_violations=0))["rank"].isna().all()
    for share in (-0.1, 5, "all", True, np.nan):
        with pytest.raises(analysis.ResultsError, match="a share from 0 to 1"):
            folder.load(tolerated_violations=share)


def test_without_a_true_distribution_constraints_are_judged_on_the_samples_that_came(folder):
    folder.replay("keeps", [2, 2, 2], constraint=[1.0, -1, -1], out_of_sample=None)
    folder.replay("breaks", [1, 1, 1], constraint=[3.0, -1, -1], out_of_sample=None)
    board = analysis.leaderboard(folder.load())
    assert list(board.learner[board["rank"].notna()]) == ["keeps"]
    (folder.path / "history" / folder.file(1).name).unlink()
    assert analysis.leaderboard(folder.load()).note[1] == "has a missing or damaged history"


@pytest.mark.parametrize("stated", [True, False])
def test_a_verdict_on_resamples_holds_for_that_file_alone(folder, noise, stated):
    folder.add("a", noise(0)).add("b", noise(5))
    assert "file" not in verdict(folder.load()).verdict
    if stated:
        folder.describe(stream="reshuffle")
    else:
        folder.data_hashes["s"] = {"data": "a digest"}
    found = verdict(folder.save().load())
    assert (found.winner, found.evidence) == ("a", "file") and "for that file alone" in found.verdict


def test_learners_that_met_different_samples_are_not_paired(folder, noise):
    folder.add("a", noise(0), total_loss=99.0).add("b", noise(5), stream="another")
    with pytest.warns(analysis.ResultsWarning, match="different samples for the same seed.*rng"):
        results = folder.load()
    board, found = analysis.leaderboard(results), verdict(results)
    # They share no minimum either, so regret itself orders them.
    assert list(board.learner) == ["a", "b"]
    assert board[["behind", "behind_low", "p", "p_holm"]].isna().all(axis=None)
    assert (found.winner, found.beaten) == (None, []) and "cannot be paired" in found.verdict
    with pytest.warns(analysis.ResultsWarning, match="cannot be paired"):
        assert analysis.compare(results).empty
    assert verdict(results.select(learner="a")).verdict == "No winner: only a can be ranked."


def test_each_ranking_says_what_its_metric_rewards(folder):
    results = folder.add("a", [1.0], mine=2.0).load()
    for metric, words in {
        None: "no credit for robustness",
        "seconds": "thrift",
        "mine": "Mine rewards",
    }.items():
        assert words in " ".join(analysis.leaderboard_text(results, metric).split())


def test_a_tie_needs_a_narrow_interval(folder):
    swing = np.array([1.0, -1, 1, -1, 0])
    # Student's interval of the differences is ±1.24 swings, against a margin of 5.
    folder.add("a", [100.0] * 5).add("close", list(100.01 + 3.9 * swing)).add(
        "noisy", list(100.02 + 4.1 * swing)
    )
    found = verdict(folder.load())
    assert (found.tied, found.undecided) == (["close"], ["noisy"])
    assert found.verdict.endswith("of its mean: close. Undecided, for lack of data: noisy.")
    assert list(analysis.compare(folder.load()).verdict) == ["tied", "undecided", "tied"]


def test_rank_by_ranks_every_table(folder):
    for scenario in ("plain", "tracking", "own"):
        for name, regret, other in (("a", 1.0, 4.0), ("b", 2.0, 3.0)):
            columns = {"dynamic_regret": other, "total_risk": other + 9, "diagnostic_steps": other}
            folder.add(name, [regret], scenario, **columns)
    ranking = {"tracking": {"rank_by": "dynamic_regret"}, "own": {"rank_by": "diagnostic_steps"}}
    results = folder.save(ranking=ranking | {"plain": {"rank_by": None}}).load()
    assert list(analysis.winners(results).leader) == ["a", "b", "b"]
    assert list(analysis.leaderboard(results).metric[::2]) == ["regret", "dynamic_regret", "diagnostic_steps"]
    assert list(analysis.curves(results).query("t == 10 and learner == 'a'")["mean"]) == [1, 4, 4]
    assert list(analysis.winners(results, "regret").leader) == ["a"] * 3
    with pytest.raises(analysis.ResultsError, match="its ranking"):
        folder.save(ranking={"own": {"rank_by": 3}}).load()


def test_a_gap_within_the_solvers_tolerance_is_zero(folder):
    for name, gap in (("exact", [-3e-6, -3e-6]), ("near", [1e-4, 3e-3]), ("infeasible", [-1.0, -1.0])):
        folder.add(name, [1.0, 2.0], optimality_gap=gap, robust_value=[-450 + each for each in gap])
    results = folder.load()
    board = analysis.leaderboard(results, "optimality_gap").set_index("learner")
    assert board.optimality_gap.to_dict() == {"infeasible": -1, "exact": 0, "near": pytest.approx(1.55e-3)}
    assert board.loc["exact", ["ci_low", "ci_high"]].tolist() == [0, 0]
    assert "e-06" not in analysis.leaderboard_text(results) and "10^" not in analysis.to_latex(
        board.reset_index()
    )
    assert set(analysis.curves(results, "optimality_gap").query("learner == 'exact'")["mean"]) == {0}
    assert results.rounds.optimality_gap[0] == -3e-6
