"""The figures and tables of docs/league.md.

dro-testbed data
dro-testbed run league --out results/league
python benchmarks/figures/league_page.py results/league
"""

import sys
from pathlib import Path

import pandas as pd

import analysis

DOCS = Path(__file__).parents[2] / "docs"


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.astype(str).to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows) + "\n"


def standings(results: analysis.Results) -> pd.DataFrame:
    overall, board = analysis.league(results).set_index("learner"), analysis.leaderboard(results)
    certified = board[board["trials"] > 1].groupby("learner", observed=True)
    held = certified.apply(lambda rows: (rows["confidence"] * rows["trials"]).sum() / rows["trials"].sum())
    return pd.DataFrame(
        {
            "Learner": [f"`{name}`" for name in overall.index],
            "Score": overall["score"].map("{:.2f}".format),
            "Played": overall["scenarios"],
            "Leading": overall["leading"],
            "Wins": overall["wins"],
            "Time": overall["relative_time"].map("{:.2g}".format),
            "Held": [f"{held[name]:.0%}" if name in held.index else "none" for name in overall.index],
        }
    )


def verdicts(results: analysis.Results) -> pd.DataFrame:
    board, winners = analysis.leaderboard(results), analysis.winners(results).set_index("scenario")
    rows = []
    for scenario, entries in board[board["rank"].notna()].groupby("scenario", observed=True, sort=False):
        group = [f"`{name}`" for name in entries.loc[entries["leading"].fillna(False), "learner"]]
        winner = winners.loc[scenario, "winner"]
        text = f"**`{winner}`** wins" if pd.notna(winner) else ", ".join(group)
        rows.append((f"`{scenario}`", text, f"`{entries['learner'].iloc[-1]}`"))
    return pd.DataFrame(rows, columns=["Scenario", "Winner, or leading group with its leader first", "Last"])


def main(folder: str) -> None:
    results = analysis.load(folder)
    analysis.save(analysis.plot_league(results), DOCS / "league-ranks.png")
    analysis.save(analysis.plot_league_pareto(results), DOCS / "league-quality-and-time.png")
    print(markdown(standings(results)), markdown(verdicts(results)), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
