"""The figures of docs/reproductions/best-response.md.

python benchmarks/reproductions/best_response.py rate DIR       # results of best-response-rate
python benchmarks/reproductions/best_response.py oracle         # the budget oracle, timed

The paper is by Guixian Chen, Salar Fattahi and Soroosh Shafiee (2026). Its text names no code.

The rate (Corollary 6; 90 s of CPU). The robust gap is the decision's worst case over the ball around the
true distribution, less the least such worst case. It is a mean over 10 seeds, at a constant radius, at order
1 with the ℓ2 norm; 10,000 samples stand in for the truth. The slope is that of log gap against log T from
100 to 1,000 rounds, with a 95% bootstrap interval over seeds. The bound has unstated constants, so only
slopes can be compared, and its dependence on the dimension does not show here. `portfolio` grows linearly on
an unbounded support, which the corollary excludes.

The oracle (Theorem 11; 30 s). Times are CPU seconds for one call on 300 samples, on one thread. The conic
solver is CVXPY with Clarabel, with the time to build the program. The paper sets no tolerance, so the budget
oracle runs at three. Its error is a share of what the adversary gains over the sample mean, and lies far
below the tolerance. Unlike a conic solver, it needs no conic form.

Lemma 4. Its Lipschitz form holds at any order. Above order 1 the paper replaces the Lipschitz constant by
the root mean square of the gradient under the true distribution. Let that be one atom at 0, the samples one
atom at 3, and the ball W2 with radius 0.5. The bound is then 0, while the worst cases differ by 2.4375 for
max(u − 1, 0) and by −6.25 for −u². For one piece the bound holds from above (Theorem 14). For several, its
proof exchanges a maximum and an expectation in (10).
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import analysis
from algorithms.best_response.oracle import budget_oracle
from scenarios.newsvendor import Newsvendor
from scenarios.portfolio import Portfolio
from scenarios.quadratic import Quadratic
from testbed import Ball, QuadraticPieces, worst_case
from testbed.model.arrays import Array
from testbed.model.losses import Loss


def rates(folder: str) -> pd.DataFrame:
    """The mean robust gap, and its log–log slope over the last nine tenths of the rounds."""
    table = {}
    for scenario, rows in analysis.load(folder).rounds.groupby("scenario", observed=True):
        gaps = rows.pivot(index="seed", columns="t", values="robust_gap_upper")
        late = gaps.loc[:, gaps.columns.max() // 10 :]
        resampled = late.to_numpy()[np.random.default_rng(0).integers(len(late), size=(2000, len(late)))]
        means = np.vstack([late.mean(), resampled.mean(axis=1)])
        slopes = np.polyfit(np.log(late.columns.to_numpy(float)), np.log(means.T), 1)[0]
        low, high = np.quantile(slopes[1:], [0.025, 0.975])
        shown = {f"gap at {t}": gaps[t].mean() for t in (10, 100, 1000) if t in gaps}
        table[scenario] = {"seeds": len(gaps), **shown, "slope": slopes[0], "2.5%": low, "97.5%": high}
    return pd.DataFrame(table).T


def problems(atoms: int) -> Iterator[tuple[str, Loss, Array, Ball]]:
    """Losses, each with a decision and a W1 ball in the ℓ2 norm."""
    for name, scenario, radius in (
        ("portfolio", Portfolio(), 0.002),
        ("newsvendor", Newsvendor(), 0.2),
        ("quadratic", Quadratic(), 0.5),
    ):
        episode = scenario.episode(atoms, np.random.default_rng(0))
        ball = Ball(episode.samples[:atoms], None, radius, support=episode.ambiguity.support)
        yield name, episode.problem.loss, episode.problem.first_decision(), ball
    # The paper's own setting: several concave pieces that grow less than linearly.
    rng = np.random.default_rng(0)
    A, a, b, c = (rng.standard_normal(shape) for shape in ((3, 10, 2), (3, 10), (3, 2), (3,)))
    roots = rng.standard_normal((3, 10, 20))
    loss = QuadraticPieces(A, a, b, c, np.zeros((3, 2, 2)), -roots @ roots.transpose(0, 2, 1) / 20)
    yield "three quadratics", loss, np.ones(2), Ball(rng.standard_normal((atoms, 10)), None, 0.5)


def timed(oracle: Callable[[], Any]) -> tuple[float, float]:
    """The value and the least CPU time of up to three calls, stopping once they have taken a second."""
    seconds: list[float] = []
    while len(seconds) < 3 and sum(seconds) < 1:
        began = time.process_time()
        value = oracle().value
        seconds.append(time.process_time() - began)
    return value, min(seconds)


def oracles(atoms: int, tolerances: list[float]) -> Iterator[dict[str, Any]]:
    """Each oracle's seconds, and the budget oracle's error as a share of what the adversary gains."""
    for name, loss, x, ball in problems(atoms):
        conic, conic_seconds = timed(partial(worst_case, loss, x, ball, "textbook"))
        row = {"loss": name, "atoms": atoms, "engine s": timed(partial(worst_case, loss, x, ball))[1]}
        row["conic s"] = conic_seconds
        for tolerance in tolerances:
            value, row[f"{tolerance:g} s"] = timed(partial(budget_oracle, loss, x, ball, tolerance))
            row[f"{tolerance:g} error"] = abs(conic - value) / (conic - ball.weights @ loss(x, ball.atoms))
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("rate").add_argument("folder")
    timing = commands.add_parser("oracle")
    timing.add_argument("--atoms", type=int, nargs="+", default=[300])
    timing.add_argument("--tolerance", type=float, nargs="+", default=[1e-1, 1e-2, 1e-4])
    arguments = parser.parse_args()
    if arguments.command == "rate":
        table = rates(arguments.folder)
    else:
        with threadpool_limits(1):
            list(oracles(2, [1e-2]))  # Compilation and imports are on nobody's clock.
            rows = [row for atoms in arguments.atoms for row in oracles(atoms, arguments.tolerance)]
        table = pd.DataFrame(rows).set_index(["loss", "atoms"]).sort_index()
    print(table.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
