"""The fast engine against skfolio and RSOME on a file of daily prices. Needs the `peers` extra.

python benchmarks/timings peers PRICES.csv
"""

import argparse

import numpy as np
import pandas as pd
import rsome
from portfolios import ALPHA, RADIUS, compare, cvar_problem, prepare, timed
from rsome import E, dro, eco_solver
from skfolio.optimization import DistributionallyRobustCVaR

from testbed import AffinePieces, Ball, Box, Problem, solve
from testbed.model.arrays import Array

ABOVE_RUIN = Box(lower=-1)


def against_skfolio(returns: Array) -> None:
    """skfolio minimises the mean loss plus the CVaR, so both pieces gain the term −u·w."""
    assets = returns.shape[1]
    cvar = cvar_problem(assets)
    pieces = cvar.loss.view(AffinePieces)
    assert pieces is not None
    loss = AffinePieces(pieces.A - np.eye(assets, assets + 1), pieces.a, pieces.b, pieces.c)
    problem = Problem(loss, cvar.decisions)
    peer = DistributionallyRobustCVaR(risk_aversion=1, cvar_beta=1 - ALPHA, wasserstein_ball_radius=RADIUS)
    baseline = timed(lambda: peer.fit(returns).problem_values_["objective"])
    ours = timed(lambda: solve(problem, Ball(returns, None, RADIUS, 1, 1, ABOVE_RUIN)).value, 5)
    compare(f"skfolio, {len(returns):,} days, l1", ours, baseline, 200)


def rsome_value(returns: Array) -> float:
    """The event-wise model that RSOME's manual gives for a Wasserstein ball."""
    days, assets = returns.shape
    model = dro.Model(days)
    sample, distance = model.rvar(assets), model.rvar()
    ball = model.ambiguity()
    for day in range(days):
        ball[day].suppset(rsome.norm(sample - returns[day]) <= distance, sample >= -1)
    ball.exptset(E(distance) <= RADIUS)
    ball.probset(model.p == 1 / days)
    weights, threshold = model.dvar(assets), model.dvar()
    tail = -(sample @ weights) * (1 / ALPHA) + (1 - 1 / ALPHA) * threshold
    model.minsup(E(rsome.maxof(tail, threshold)), ball)
    model.st(weights >= 0, weights.sum() == 1)
    model.solve(eco_solver, display=False)
    return model.get()


def against_rsome(returns: Array) -> None:
    problem = cvar_problem(returns.shape[1])
    ours = timed(lambda: solve(problem, Ball(returns, None, RADIUS, 1, 2, ABOVE_RUIN)).value, 5)
    compare(f"RSOME with ECOS, {len(returns)} days, l2", ours, timed(lambda: rsome_value(returns)), 200)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prices", help="a CSV with dates in its first column, oldest first")
    daily = pd.read_csv(parser.parse_args().prices, index_col=0).pct_change().dropna().to_numpy()
    prepare()
    against_skfolio(daily)
    against_rsome(daily[:250])
