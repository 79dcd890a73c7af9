"""Transport costs for each coordinate, against closed forms and a primal program on a grid."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from testbed import AffinePieces, Ball, Box, Flip, Problem, Unsupported, solve, worst_case
from testbed.engine.adversary.dispatch import best_response
from testbed.engine.reductions.base import Instance
from testbed.engine.reductions.unit_costs import unit_costs

INNER_PRODUCT = AffinePieces([np.eye(3)], np.zeros((1, 3)), np.zeros((1, 3)), [0])


@pytest.mark.parametrize("engine", ["auto", "textbook"])
@pytest.mark.parametrize("order", [1, 2, math.inf])
@pytest.mark.parametrize(("norm", "dual"), [(1, 4), (2, 5), (math.inf, 7)])
def test_the_dual_norm_divides_by_the_costs_and_skips_what_cannot_move(engine, order, norm, dual):
    ball = Ball([[1, 0, 0], [0, 0, 2]], None, 0.1, order, norm, costs=[2, 0.5, math.inf])
    worst = worst_case(INNER_PRODUCT, [6, -2, 100], ball, engine)
    assert worst.value == pytest.approx(103 + 0.1 * dual, abs=1e-5)
    assert set(worst.distribution.atoms[:, 2]) == {0, 2}


@pytest.mark.parametrize("kind", ["affine", "quadratic", "functions"])
@pytest.mark.parametrize("order", [1, 2])
def test_a_primal_program_on_a_grid_comes_close_from_below(make, kind, order):
    rng = np.random.default_rng(4)
    loss, x = make.loss(rng, "affine" if kind == "affine" else "quadratic", 3, 2, 2), np.array([0.5, -1])
    atoms = np.array([[0.2, 0.5, 0.0], [0.8, 0.1, 1.0]])
    ball = Ball(atoms, [1, 3], 0.3, order, 2, Box(0, 1), costs=[2, 0.7, math.inf])
    plane = np.array(list(itertools.product(np.linspace(0, 1, 51), repeat=2)))
    values = np.concatenate([loss(x, np.c_[plane, np.full(len(plane), u[2])]) for u in atoms])
    costs = np.linalg.norm((atoms[:, None, :2] - plane) * [2, 0.7], axis=2).reshape(1, -1) ** order
    primal = -linprog(-values, costs, [0.3**order], np.kron(np.eye(2), np.ones(len(plane))), ball.weights).fun
    found = worst_case(make.functions(loss) if kind == "functions" else loss, x, ball).value
    assert primal - 1e-6 <= found <= primal + 2e-3


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(["affine", "quadratic"]),
    support=st.sampled_from(["free", "box", "polyhedron"]),
)
def test_the_change_of_variables_keeps_the_worst_case(make, seed, kind, support):
    rng = np.random.default_rng(seed)
    problem, x = Problem(make.loss(rng, kind, 3, 2, 2)), rng.normal(size=2)
    ball = make.ball(rng, 3, rng.choice([1, 4]), rng.choice([1, 2]), 2, support)
    ball = ball._with(costs=np.where(rng.random(3) < 0.3, math.inf, rng.uniform(0.1, 10, 3)))
    reduced = unit_costs(Instance(problem, ball, x, None), False)
    changed, simpler = reduced.instance[:2] if reduced else (problem, ball)
    assert simpler.costs is None or set(simpler.costs) <= {1, math.inf}
    expected = worst_case(problem.loss, x, ball).value
    assert worst_case(changed.loss, x, simpler).value == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("engine", ["auto", "textbook"])
@pytest.mark.parametrize("last", [[0, 0], [-1, 1]])
def test_a_solve_spreads_over_the_coordinates_in_proportion_to_their_squared_costs(make, engine, last):
    """The least ‖x / costs‖₂ on a simplex is 1 / ‖costs‖₂. The fixed coordinate's own weight is held at 0."""
    ball = Ball(np.c_[np.zeros((2, 2)), last], radius=1, costs=[3, 4, math.inf])
    best = solve(Problem(INNER_PRODUCT, make.simplex(3, upper=[1, 1, 0])), ball, engine=engine)
    assert (best.status, best.value) == ("optimal", pytest.approx(0.2, 1e-5))
    assert best.x == pytest.approx([0.36, 0.64, 0], abs=2e-3)


@pytest.mark.parametrize("engine", ["auto", "textbook"])
def test_pieces_refuse_label_flips_and_take_certain_labels(engine):
    uncertain, certain = (Ball([[0, 0, 1]], radius=1, flip=Flip(2, cost)) for cost in (1, math.inf))
    assert worst_case(INNER_PRODUCT, [3, 4, 9], certain, engine).value == pytest.approx(14, 1e-5)
    with pytest.raises(Unsupported, match="label flips"):
        worst_case(INNER_PRODUCT, [3, 4, 9], uncertain, engine)
    with pytest.raises(Unsupported):
        solve(Problem(INNER_PRODUCT, Box(0, 1)), uncertain, engine=engine)


@pytest.mark.parametrize(("reach", "length"), [(100, 2.5), (4, 2)])
def test_the_best_response_at_order_two_moves_by_the_slope_over_twice_the_price(reach, length):
    ball = Ball([[0, 0, 7]], radius=1, order=2, costs=[2, 1, math.inf])
    points, spent = best_response(INNER_PRODUCT, np.array([6.0, 4.0, 1.0]), ball, 1.0, reach)
    assert points[0] == pytest.approx([0.3 * length, 0.8 * length, 7])
    assert spent == pytest.approx([length**2])
