import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from testbed import Ambiguity, Ball, Box, InputError, Live, PowerDecay, Problem, solve

X, U = cp.Variable(2, name="x", nonneg=True), cp.Parameter(2, name="u")


def cvar(values, level):
    """The mean of the largest values, where `level` of them is a whole number."""
    return np.sort(values)[-round(level * len(values)) :].mean()


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
def test_capacity_is_the_cvar_of_demand_plus_the_radius_over_the_level(unit):
    capacity, demand = cp.Variable(), cp.Parameter()
    problem = Problem.from_cvxpy(capacity, capacity, demand, chance=[(capacity >= demand, 0.1)])
    demands = np.random.default_rng(0).gamma(3, size=40)
    best = solve(problem, Ball(unit * demands[:, None], radius=0.05 * unit))
    assert best.status == "optimal"
    assert problem.unpack(best.x) == [approx(unit * (cvar(demands, 0.1) + 0.05 / 0.1), rel=1e-5)]


def test_a_vector_holds_jointly_and_separate_pairs_hold_one_by_one():
    demands = np.random.default_rng(1).uniform(size=(30, 2))

    def cheapest(*chance):
        return solve(Problem.from_cvxpy(cp.sum(X), X, U, chance=chance), Ball(demands, radius=0)).value

    apart = cheapest((X[0] >= U[0], 0.2), (X[1] >= U[1], 0.1))
    assert apart == approx(cvar(demands[:, 0], 0.2) + cvar(demands[:, 1], 0.1))
    shortfalls = cp.maximum(demands[:, 0] - X[0], demands[:, 1] - X[1])
    joint = cp.Problem(cp.Minimize(cp.sum(X)), [cp.sum_largest(shortfalls, 6) <= 0]).solve(cp.CLARABEL)
    assert cheapest((X >= U, 0.2)) == approx(joint) == cheapest(([X[0] >= U[0], U[1] <= X[1]], 0.2))


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_the_optimum_is_that_of_the_regularised_sample_cvar(seed):
    """On free support, the worst CVaR of an affine function adds radius × its steepness / level."""
    rng = np.random.default_rng(seed)
    yields, prices = rng.uniform(0.5, 1.5, (20, 2)), rng.uniform(1, 2, 2)
    count, radius = rng.integers(1, 10), rng.uniform(0, 0.01)
    waste = [0, 0.1 * cp.norm(X), 0.02 * cp.sum_squares(X), 0.05 * cp.log_sum_exp(X)][rng.integers(4)]
    problem = Problem.from_cvxpy(prices @ X, X, U, chance=[(1 + waste <= U @ X, count / 20)])
    best = solve(problem, Ball(yields, radius=radius, norm=2))
    worst = (cp.sum_largest(1 - yields @ X, count) + 20 * radius * cp.norm(X)) / count + waste
    assert best.value == approx(
        cp.Problem(cp.Minimize(prices @ X), [worst <= 0]).solve(cp.CLARABEL), rel=1e-5
    )
    assert problem.chances[0].fails(best.x, yields).sum() <= count


@pytest.mark.parametrize(("seed", "norm", "rsomes"), [(2, np.inf, 1.76110847), (3, 1, 1.42966334)])
def test_a_joint_constraint_in_a_box_costs_what_rsome_finds(seed, norm, rsomes):
    """The figures are RSOME's, from an event-wise ambiguity set with an affine rule for the CVaR's excess."""
    x, u = cp.Variable(3, nonneg=True), cp.Parameter(3)
    both = [u @ x >= 1, u[::2] @ x[::2] <= 0.8]
    problem = Problem.from_cvxpy(np.array([1, 1.2, 0.9]) @ x, x, u, chance=[(both, 0.25)])
    yields = np.random.default_rng(seed).uniform(0.6, 1.4, (12, 3))
    assert solve(problem, Ball(yields, radius=0.03, norm=norm, support=Box(0.55, 1.5))).value == approx(
        rsomes
    )


def test_scale_initial_and_unpack_speak_of_the_users_variables():
    def read(**given):
        return Problem.from_cvxpy(cp.sum(X), X, U, chance=[(U @ X >= 1, 0.1)], **given)

    problem = read(scale=[2, 3], initial=[4, 5])
    assert (problem.scale.tolist(), problem.first_decision().tolist()) == ([2, 3, 1], [4, 5, 0])
    assert [part.tolist() for part in problem.unpack([6, 7, -1])] == [[6, 7]]
    assert read(initial=[4, 5, -1]).first_decision().tolist() == [4, 5, -1]
    with pytest.raises(InputError, match=r"scale must have shape \(2"):
        read(scale=[1])


def test_the_previous_decision_needs_no_threshold():
    last = cp.Parameter(2)
    problem = Problem.from_cvxpy(cp.norm1(X - last), X, U, chance=[(U @ X >= 1, 0.5)], previous=last)
    best = solve(problem.after([0.25, 0.5]), Ball([[1, 0], [2, 0]], radius=0))
    assert best.x[:2] == approx([1, 0.5], abs=1e-6)
    assert problem.after(best.x).loss(best.x, [[1, 0]]) == approx(0)


def test_a_sample_that_is_met_up_to_rounding_is_no_failure():
    (chance,) = Problem.from_cvxpy(cp.sum(X), X, U, chance=[(X >= U, 0.1)]).chances
    demands = np.array([[30.0, 0], [31, 0], [10, 0], [0, 6]])
    assert chance.fails(np.array([30 - 1e-7, 5, 0]), demands).tolist() == [False, True, False, True]
    assert chance.fails(np.array([1e6, 5, 0]), demands / 100 + [1e6, 0]).tolist() == [True, True, True, False]


def test_a_saved_learner_keeps_its_chance_constraint(tmp_path):
    problem = Problem.from_cvxpy(cp.sum(X), X, U, chance=[(U @ X >= 1, 0.2)])
    yields = np.random.default_rng(0).uniform(0.5, 1.5, (11, 2))
    live = Live("full-dro", problem, Ambiguity(PowerDecay(0.01)))
    live.update(yields[:10])
    live.save(tmp_path / "saved")
    loaded = Live.load(tmp_path / "saved")
    assert loaded.update(yields[10]).x == approx(live.update(yields[10]).x, abs=1e-6)
    (chance,) = loaded._task.problem.chances
    assert chance(np.array([1.0, 0, 0]), yields) == approx((yields[:, 0] < 1) - 0.2)


@pytest.mark.parametrize(
    ("chance", "message"),
    [
        ([U @ X >= 1], "must list pairs"),
        (U @ X >= 1, "must list pairs"),
        ([(0.1, U @ X >= 1)], "`0.1` is no CVXPY constraint"),
        *(([(U @ X >= 1, level)], "above 0 and below 1") for level in (0, 1, 10, np.nan, "0.1")),
        ([(U @ X == 1, 0.1)], "must be an inequality"),
        ([(X >= 1, 0.1)], "does not involve the sample"),
        ([(cp.Variable(name="y") <= U @ X, 0.1)], "variable y is not in the list"),
        ([(cp.square(U @ X) <= 1, 0.1)], "A chance constraint must bound a maximum"),
        ([(cp.abs(U @ X) >= 1, 0.1)], "minimum of pieces"),
    ],
)
def test_what_is_no_chance_constraint_is_refused(chance, message):
    with pytest.raises(InputError, match=message):
        Problem.from_cvxpy(cp.sum(X), X, U, chance=chance)
