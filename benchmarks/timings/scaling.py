"""Time and memory of the CVaR solve as the atoms grow, with 50 assets on free support.

python benchmarks/timings scaling
"""

import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import psutil
from portfolios import RADIUS, cvar_problem, prepare, simulated_returns, timed

from testbed import Ambiguity, Ball, solve
from testbed.engine import AtomSolver

STREAM = 20


def peak_growth(work: Callable[[], object]) -> int:
    """The most resident bytes that `work` adds, native solvers' included, sampled every millisecond."""
    process, finished = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not finished.wait(0.001):
            sizes.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    work()
    finished.set()
    watcher.join()
    return max(sizes) - sizes[0]


def measure(atoms: int) -> str:
    prepare()
    problem, data = cvar_problem(50), simulated_returns(atoms + STREAM)
    memory = peak_growth(lambda: solve(problem, Ball(data[:atoms], radius=RADIUS)))
    cold, best = timed(lambda: solve(problem, Ball(data[:atoms], radius=RADIUS)))
    solver = AtomSolver(problem, Ambiguity(lambda _: RADIUS))
    solver.solve(data[:atoms], None, RADIUS)

    def stream() -> None:
        for count in range(atoms + 1, len(data) + 1):
            solver.solve(data[:count], None, RADIUS)

    warm = timed(stream)[0] / STREAM
    sizes = f"{memory / 1e6:5.0f} MB beside {data.nbytes / 1e6:3.0f} MB of data"
    return f"{atoms:9,} atoms: cold {cold:6.3f} s, warm {warm:6.4f} s, {sizes}, {best.status}"


if __name__ == "__main__":
    # A fresh process for each size, so that none reuses the memory of another.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for line in pool.map(measure, (10**4, 10**5, 10**6)):
            print(line, flush=True)
