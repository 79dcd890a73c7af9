"""This checkout against an earlier one, on one thread, in CPU time.

git worktree add ../release 1bc02d6 && python benchmarks/timings release ../release [ROW ...]

Each side runs the rows below in a process of its own, in turns, with this interpreter's libraries.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from portfolios import RADIUS, clipped, compare, cvar_problem, prepare, simulated_returns, timed, timed_rounds

import testbed
from algorithms.adaptive import Adaptive
from algorithms.baselines import FullDRO
from algorithms.compression import Compression
from algorithms.mro import MRO
from scenarios.portfolio import Portfolio
from scenarios.quadratic import Quadratic
from testbed import Ball, Limits, OnlineLearner, Solution, solve

#: Each line of a row has a name, its seconds and a value that both sides must agree on, if there is one.
Lines = list[tuple[str, float, float | None]]
ROUNDS, NEW_SAMPLES = 100, 1


def clustered(learner: Callable[[], OnlineLearner]) -> Lines:
    """The sides may cluster differently, so each value is divided by `textbook`'s on the same atoms."""
    episode = Portfolio().episode(500 + ROUNDS, np.random.default_rng(0))
    seconds, decision = timed_rounds(learner(), episode, 500, ROUNDS)
    ball = episode.ambiguity.ball(decision.atoms, decision.weights, decision.radius)
    ratio = decision.diagnostics["value"] / solve(episode.problem, ball, engine="textbook").value
    return [(f"a round of {learner.__name__} on portfolio", seconds, ratio)]


def adaptive() -> Lines:
    """It minimises a smoothed model of its clusters, for which `textbook` has no value to compare."""
    episode = Portfolio().episode(500 + ROUNDS, np.random.default_rng(0))
    return [("a round of Adaptive on portfolio", timed_rounds(Adaptive(), episode, 500, ROUNDS)[0], None)]


def quadratic() -> Lines:
    episode = Quadratic().episode(2000 + ROUNDS, np.random.default_rng(0))
    seconds, decision = timed_rounds(FullDRO(), episode, 2000, ROUNDS)
    return [("a round of FullDRO on quadratic", seconds, decision.certificate)]


def proved(best: Solution) -> Solution:
    if best.status != "optimal":
        print(f"A solve under {Path(testbed.__file__).parents[1]} stopped at a limit.", file=sys.stderr)
    return best


def binding(radius: float) -> Lines:
    problem, (data, box) = cvar_problem(300), clipped(simulated_returns(2000 + NEW_SAMPLES, 300))
    balls = [Ball(data[: 2000 + new], radius=radius, support=box) for new in range(NEW_SAMPLES + 1)]
    seconds, best = timed(lambda: proved(solve(problem, balls[0])))
    lines, total = [(f"300 assets, binding box, radius {radius}, cold", seconds, best.value)], 0.0
    for ball in balls[1:]:
        seconds, best = timed(partial(solve, problem, ball, best))
        total += seconds
    return [
        *lines,
        (f"300 assets, binding box, radius {radius}, warm", total / NEW_SAMPLES, proved(best).value),
    ]


def sparse() -> Lines:
    ball = Ball(simulated_returns(2000), radius=RADIUS)
    seconds, best = timed(lambda: proved(solve(cvar_problem(50, held=8), ball, limits=Limits(nodes=None))))
    return [("8 of 50 assets, cold", seconds, best.value)]


#: Each row's work, and the ratio that it aims for.
ROWS: dict[str, tuple[Callable[[], Lines], float]] = {
    "compression": (partial(clustered, Compression), 5),
    "mro": (partial(clustered, MRO), 5),
    "adaptive": (adaptive, 5),
    "quadratic": (quadratic, 10),
    "small-radius": (partial(binding, 0.002), 5),
    "large-radius": (partial(binding, 0.01), 5),
    "sparse": (sparse, 5),
}
#: These rows are short, and so noisy. Each side's time is the median of several runs.
OF_ROUNDS, REPEATS = ("compression", "mro", "adaptive", "quadratic"), 9


class Side:
    """A process that imports the project from `checkout`, and compiles it afresh into `cache`."""

    def __init__(self, checkout: Path, cache: Path) -> None:
        variables = {
            "PYTHONPATH": str(checkout),
            "NUMBA_CACHE_DIR": str(cache),
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        self.process = subprocess.Popen(
            [sys.executable, __file__, str(checkout), "--serve"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | variables,
        )

    def ask(self, row: str) -> list:
        print(row, file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline() or sys.exit(f"the row {row} failed"))


def serve(checkout: Path) -> None:
    if Path(testbed.__file__).parents[1] != checkout:
        sys.exit(f"{checkout} is not a checkout of this project")
    for row in map(str.strip, sys.stdin):
        print(json.dumps(timed(prepare) if row == "compile" else ROWS[row][0]()), flush=True)


def main(checkout: Path, rows: list[str]) -> None:
    with tempfile.TemporaryDirectory() as caches:
        sides = (
            Side(Path(__file__).resolve().parents[2], Path(caches, "ours")),
            Side(checkout, Path(caches, "theirs")),
        )
        ours, theirs = (side.ask("compile")[0] for side in sides)
        print(f"first compilation: {ours:.1f} s against {theirs:.1f} s, {ours / theirs - 1:+.0%}", flush=True)
        for row in rows:
            runs = [[side.ask(row) for side in sides] for _ in range(REPEATS if row in OF_ROUNDS else 1)]
            for line, (name, *_) in enumerate(runs[0][0]):
                new, old = (sorted(run[side][line][1:] for run in runs)[len(runs) // 2] for side in (0, 1))
                compare(name, new, old, ROWS[row][1])
        for side in sides:
            side.process.communicate()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="a checkout of the earlier commit")
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; all by default")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    if arguments.serve:
        serve(arguments.checkout.resolve())
    else:
        main(arguments.checkout.resolve(), arguments.rows or list(ROWS))
