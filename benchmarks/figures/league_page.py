"""The figure and the verdicts of docs/league.md.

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
    print(markdown(verdicts(results)))


if __name__ == "__main__":
    main(*sys.argv[1:])
