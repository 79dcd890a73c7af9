"""CPU time of a cold `solve` of a newsvendor with 100 items, over each kind of ball.

python benchmarks/timings sums [SAMPLES ...]
"""

import math
import sys
import time

import numpy as np

from testbed import AffinePieces, Ball, Box, Problem, SumOfMaxima, solve

ITEMS = 100
DEMANDS = Box(0, 100)
#: Order, norm, support and radius.
BALLS = [
    (1, 2, None, 5),
    (2, 2, None, 10),
    (1, 1, DEMANDS, 100),
    (2, 2, DEMANDS, 30),
    (math.inf, math.inf, DEMANDS, 3),
    (1, 2, DEMANDS, 2),
    (1, 2, DEMANDS, 30),
]


def main(counts: list[int]) -> None:
    rng, zeros = np.random.default_rng(0), np.zeros((2, ITEMS, ITEMS))
    items = zip(rng.uniform(1, 3, ITEMS), rng.uniform(2, 8, ITEMS), np.eye(ITEMS), strict=True)
    loss = SumOfMaxima(AffinePieces(zeros, [-h * e, b * e], [h * e, -b * e], [0, 0]) for h, b, e in items)
    problem = Problem(loss, Box(lower=0))
    # Compile or load the kernels.
    solve(problem, Ball(rng.uniform(0, 100, (20, ITEMS)), radius=0.1, support=DEMANDS))
    print("samples order norm support radius seconds status")
    for count in counts:
        demand = rng.gamma(4, 10, (count, ITEMS)).clip(0, 100)
        for order, norm, support, radius in BALLS:
            started = time.process_time()
            status = solve(problem, Ball(demand, None, radius, order, norm, support)).status
            seconds = time.process_time() - started
            print(
                count, order, norm, "box" if support else "free", radius, f"{seconds:.2f}", status, flush=True
            )


if __name__ == "__main__":
    main([int(count) for count in sys.argv[1:]] or [100, 1000])
