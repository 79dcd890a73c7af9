"""Rewrite the tables and the figure of docs/league.md from the published results. No match is played.

    dro-testbed data
    python benchmarks/league/page.py

A cell such as −12±5 says that a learner's mean is 12% below its rival's, with the 95% interval of that paired
difference. Where the rival is the best of several on the same seeds, the cell leans against the learner.
"""

import re
import tempfile
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
from scipy import stats

import analysis
import testbed

ROOT = Path(__file__).parents[2]
SPECS = {
    "league": ROOT / "scenarios/specs/league-2.toml",
    "prices": ROOT / "scenarios/specs/league-2-prices.toml",
    "overturn": ROOT / "benchmarks/league/overturn.toml",
}
PAPERS = ["compression", "mro", "onda", "best-response"]
CHANGING = ["drifting-demand", "regimes", "trading-costs"]
OWN_GROUND = [
    ("compression", "sparse-portfolio", "full-dro"),
    ("compression", "sparse-portfolio", "full-dro[nodes=1]"),
    ("mro", "facility-location", "full-dro"),
    ("mro", "facility-location", "last-25"),
    ("onda", "quadratic-robust", "full-dro"),
    ("onda", "quadratic-clock", "full-dro"),
    ("onda-cover", "quadratic-robust", "onda"),
    ("best-response", "constant-radius", "forgetting-dro"),
    ("best-response", "constant-radius", "ogd"),
    ("adaptive", "sparse-portfolio", "full-dro"),
]


class Board:
    def __init__(self, results: analysis.Results) -> None:
        self.results, self.rows = results, analysis.leaderboard(results).set_index(["scenario", "learner"])

    def best(self, scenario: str, among: Iterable[str] | None = None, but: str = "") -> str:
        ranked = self.rows.loc[scenario].dropna(subset="rank").index
        return next(name for name in ranked if name != but and (among is None or name in among))

    def against(self, scenario: str, learner: str, rival: str) -> str:
        (pair,) = analysis.compare(self.results.select(scenario, [learner, rival])).itertuples()
        size = abs(self.rows.loc[scenario, rival][pair.metric]) / 100
        sign = 1 if pair.learner == learner else -1
        return percent(sign * pair.difference / size, (pair.ci_high - pair.ci_low) / 2 / size)

    def radius_pays(self, scenario: str) -> str:
        pair = ("forgetting-dro", "forgetting-saa") if scenario in CHANGING else ("full-dro", "saa")
        return self.against(scenario, *pair)

    def self_tuning(self, scenario: str) -> str:
        return self.against(scenario, "self-tuning", self.best(scenario, but="self-tuning"))


def percent(mean: float, error: float) -> str:
    digits = int(error < 1.5)
    return f"{mean:+.{digits}f}±{error:.{digits}f}".replace("-", "−")


def markdown(head: list[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (head, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(head), *lines[1:]])


def tracking(board: Board, scenarios: list[str]) -> str:
    rows = []
    for name in scenarios:
        has_ball = (name, "divergence-dro") in board.rows.index
        ball = board.against(name, "full-dro", "divergence-dro") if has_ball else ""
        rows.append([name, f"`{board.best(name)}`", board.radius_pays(name), ball, board.self_tuning(name)])
    return markdown(["Scenario", "Leader", "Radius", "Ball", "`self-tuning`"], rows)


def scores(table: pd.DataFrame) -> str:
    table = table.set_index(["score_group", "learner"])

    def cell(group: str, learner: str) -> str:
        if (group, learner) not in table.index:
            return ""
        row = table.loc[group, learner]
        return f"{row.score:.2f} ({row.score_low:.2f}–{row.score_high:.2f})"

    groups = ["tracking", "untuned", "robustness"]
    shown = [
        "self-tuning",
        "contextual-dro",
        "full-dro",
        "adaptive",
        "wasserstein-sgd",
        "ogd",
        *PAPERS,
        "ensemble",
        "saa",
    ]
    shown.sort(key=lambda name: -table.score["tracking", name])
    rows = ([f"`{name}`", *(cell(group, name) for group in groups)] for name in shown)
    return markdown(["Learner", "Tracking", "Untuned", "Robustness"], rows)


def own_ground(board: Board) -> str:
    def row(learner: str, scenario: str, rival: str) -> list[str]:
        seconds = board.rows.seconds[scenario]
        ratio = f"{seconds[learner] / seconds[rival]:.2g}"
        return [f"`{learner}`", scenario, f"`{rival}`", board.against(scenario, learner, rival), ratio]

    return markdown(
        ["Method", "Scenario", "Rival", "Metric", "Time ratio"], (row(*each) for each in OWN_GROUND)
    )


def budget(results: analysis.Results) -> str:
    table = analysis.budget(
        results.select(["long-portfolio-budget", "sparse-portfolio", "facility-location"])
    )
    best = table.dropna(subset="learner").groupby(["scenario", "budget"]).learner.first()
    rows = (
        [name, *(f"`{best[name, limit]}`" if (name, limit) in best else "None" for limit in (0.01, 0.1, 1))]
        for name in table.scenario.unique()
    )
    return markdown(["Scenario", "10 ms", "100 ms", "1 s"], rows)


def certificates(results: analysis.Results) -> str:
    table = analysis.tightness(results.select("certificates"), 0.9)
    loss = table.loss[table.method == "exact"].item()
    above = (f"{100 * (row.at_level / loss - 1):.0f}% for `{row.method}`" for row in table.itertuples())
    return ", ".join(above).replace("`exact`", "`full-dro`")


def prices(results: analysis.Results) -> str:
    """Each period's total loss above that of `full-dro`, and Student's interval over the periods."""
    last = results.rounds[results.rounds.t == results.rounds.t.max()]
    losses = last.pivot_table("total_loss", "scenario", "learner", observed=True)
    above = 100 * (losses.div(losses["full-dro"], axis=0) - 1)
    errors = stats.t.ppf(0.975, len(above) - 1) * above.sem()
    shown = ["self-tuning", "forgetting-dro", "forgetting-saa", "ogd", "equal-weights"]
    return ", ".join(f"{percent(above[name].mean(), errors[name])} for `{name}`" for name in shown)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        league, priced, overturn = (
            analysis.load(testbed.run(spec, Path(folder, name), serial=True, report=False, progress=False))
            for name, spec in SPECS.items()
        )
        board = Board(league)
        tuned = [name for name in league.scenarios if f"{name}-untuned" in league.scenarios]
        parts = {
            "tracking": tracking(board, tuned),
            "overturn": tracking(Board(overturn), [name for name in tuned if name in overturn.scenarios]),
            "scores": scores(analysis.league(league)),
            "ground": own_ground(board),
            "budget": budget(league),
            "certificates": certificates(overturn),
            "prices": prices(priced),
        }
        ax = analysis.plot_league(league, score_group="tracking")
        ax.set_yticklabels([label.get_text().rstrip("†") for label in ax.get_yticklabels()])
        analysis.save(ax, ROOT / "docs/league-ranks.png")
    page = (ROOT / "docs/league.md").read_text(encoding="utf-8")
    for name, text in parts.items():
        text = f"\n\n{text}\n\n" if text.startswith("|") else text
        page, count = re.subn(f"(?s)<!--{name}-->.*?<!--end-->", f"<!--{name}-->{text}<!--end-->", page)
        assert count == 1, f"docs/league.md has no place for {name}"
    (ROOT / "docs/league.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
