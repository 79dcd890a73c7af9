import itertools
import math

import numpy as np
import pytest

from testbed import Ball, Box, Cardinality, Limits, Polyhedron, Problem, solve
from testbed.engine.accelerators import branching
from testbed.engine.accelerators.active_set.nodes import NodeSolver
from testbed.engine.accelerators.merging import solve_merged
from testbed.engine.minorant import Region
from testbed.engine.units import units_at


def sparse_cvar(make, most):
    upper = np.r_[np.full(7, most), np.inf]
    return make.cvar(7, upper=upper, cardinality=Cardinality(3, range(7)))


@pytest.mark.parametrize(
    ("radius", "norm", "support", "most"),
    [
        (0.01, 2, None, 1),
        (0.01, 2, Box(-1, 1), 1),
        (0.003, 2, None, 0.4),
        (0, 2, None, 0.4),
        (0.01, math.inf, None, 1),
    ],
)
def test_the_tree_finds_the_best_of_all_subsets_by_pivots(make, monkeypatch, radius, norm, support, most):
    problem = sparse_cvar(make, most)
    ball = Ball(make.returns(np.random.default_rng(0), 40, 7), None, radius, 1, norm, support)
    values = []
    for held in itertools.combinations(range(7), 3):
        upper = np.r_[most * np.isin(range(7), held), np.inf]
        values.append(solve(make.cvar(7, upper=upper), ball).value)
    solved = []

    def merged(*given):
        solved.append(solve_merged(*given))  # Only an empty region is left to it, and that raises.
        return solved[-1]

    monkeypatch.setattr(branching, "solve_merged", merged)
    best = solve(problem, ball, limits=Limits(nodes=None))
    assert (best.status, best.value, solved) == ("optimal", pytest.approx(min(values), rel=1e-6), [])


@pytest.mark.parametrize("seed", range(4))
def test_a_node_has_the_bound_of_the_conic_relaxation(make, seed):
    problem, ball = (
        sparse_cvar(make, 0.6),
        Ball(make.returns(np.random.default_rng(seed), 50, 7), radius=0.01),
    )
    decisions, units = problem.decisions, units_at(problem, ball, problem.first_decision())
    region = Region(decisions.lower, decisions.upper, np.arange(seed % 2, 7), 3 - seed % 2)
    found = NodeSolver(problem, ball, units).solve(region, None, 1e-6, math.inf)
    assert found.bound == pytest.approx(
        solve_merged(problem, ball, units, 1e-6, region, None).bound, rel=1e-5
    )


def test_whole_numbers_agree_with_enumeration(make):
    rng = np.random.default_rng(1)
    loss, ball = make.loss(rng, "affine", 3, 3, 3), make.ball(rng, 3, 30, 1, 1, "free")
    values = [solve(Problem(loss, Box(x, x)), ball).value for x in itertools.product(range(-1, 2), repeat=3)]
    assert solve(Problem(loss, Polyhedron(-1, 1, integer=True)), ball).value == pytest.approx(min(values))
