import math
import pickle

import numpy as np
import pytest

from testbed import AffinePieces, Ambiguity, Ball, Box, InputError, PowerDecay, Problem, solve
from testbed.engine import AtomSolver, SampleSolver, warm

W1 = Ambiguity(PowerDecay(1.0))
ABSOLUTE_ERROR = Problem(AffinePieces([[[0]], [[0]]], [[1], [-1]], [[-1], [1]], [0, 0]))


@pytest.fixture
def full_solves(monkeypatch):
    """A list that grows whenever a solver runs the whole chain."""
    calls = []
    search = warm.Search
    monkeypatch.setattr(warm, "Search", lambda *given: calls.append(1) or search(*given))
    return calls


@pytest.mark.parametrize("settings", [{}, {"window": 40}, {"half_life": 15}, {"window": 40, "half_life": 15}])
@pytest.mark.parametrize("norm", [1, 2, math.inf])
def test_a_long_stream_with_repeated_atoms_agrees_with_textbook(make, full_solves, settings, norm):
    rng, problem = np.random.default_rng(0), make.cvar(6)
    samples = make.returns(rng, 120, 6).round(2)[rng.integers(120, size=300)]
    solver = SampleSolver(problem, Ambiguity(PowerDecay(1.0), norm=norm), **settings)
    for t, sample in enumerate(samples, 1):
        solver.add(sample[None])
        best = solver.solve(radius := 0.01 / t**0.5)
        assert best.status == "optimal"
        if t % 100 == 0:
            kept = samples[:t][-settings.get("window", t) :]
            weights = 0.5 ** (np.arange(len(kept))[::-1] / settings.get("half_life", math.inf))
            expected = solve(problem, Ball(kept, weights, radius, norm=norm), engine="textbook")
            assert best.value == pytest.approx(expected.value, rel=1e-5)
            assert solver.effective_size == pytest.approx(weights.sum() ** 2 / (weights @ weights))
    assert len(full_solves) <= 15


@pytest.mark.parametrize("radius", [0, 0.002])
def test_a_restored_solver_makes_the_same_decisions_where_the_optimum_is_not_unique(make, radius):
    samples = make.returns(np.random.default_rng(1), 80, 3).round(2)[:, [0, 1, 2, 0, 1]]
    first = SampleSolver(make.cvar(5), Ambiguity(PowerDecay(1.0), norm=math.inf), window=25)
    for t, sample in enumerate(samples):
        second = pickle.loads(pickle.dumps(first)) if t <= 30 else second  # noqa: F821
        for solver in (first, second):
            solver.add(sample[None])
        assert np.array_equal(first.solve(radius).x, second.solve(radius).x)


@pytest.mark.parametrize(("offset", "units"), [(0, [1e-6, 1, 1e6]), (1e5, [1, 1, 1]), (1e7, [1e3, 1e-3, 1])])
def test_a_regression_does_not_depend_on_the_offsets_and_units_of_its_features(full_solves, offset, units):
    rng = np.random.default_rng(2)
    features = rng.normal(size=(70, 3))
    targets = features @ [1, -2, 0.5] + rng.normal(size=70)
    A, last = -np.diag([1.0, 1, 1, 0]), np.eye(4)[-1]
    problem = Problem(AffinePieces([A, -A], [last, -last], [-last, last], [0, 0]))
    plain, moved = AtomSolver(problem, W1), AtomSolver(problem, W1)
    for t in range(50, 70):
        expected = plain.solve(np.c_[features, targets][:t], None, 0.0)
        best = moved.solve(np.c_[(features + offset) * units, targets][:t], None, 0.0)
        assert (best.status, best.value) == ("optimal", pytest.approx(expected.value, rel=1e-5))
    assert len(full_solves) == 2


def test_atoms_and_radius_may_change_in_any_way(make):
    rng, problem = np.random.default_rng(3), make.cvar(4)
    support = Box(-30, 30)
    solver = AtomSolver(problem, Ambiguity(PowerDecay(1.0), support=support))
    for scale, radius in [(1, 0.002), (1, 0), (1e-4, 1e-7), (100, 0.1), (100, 20), (1, 0.002), (1, 0.001)]:
        atoms = scale * make.returns(rng, rng.integers(5, 30), 4)
        counts = rng.integers(0, 5, len(atoms)).astype(float)
        expected = solve(problem, Ball(atoms, counts, radius, support=support), engine="textbook")
        assert solver.solve(atoms, counts, radius).value == pytest.approx(expected.value, rel=1e-5)
    assert solver.diagnostics()["solves"] == 7


def test_atoms_handed_out_are_left_unchanged():
    solver = SampleSolver(ABSOLUTE_ERROR, W1, window=3)
    views = []
    for t in range(20):
        solver.add(np.array([[t]], dtype=float))
        views.append(solver.atoms)
    assert [view.ravel().tolist() for view in views] == [list(range(max(t - 2, 0), t + 1)) for t in range(20)]


def test_bad_input_is_named():
    with pytest.raises(InputError, match="half_life"):
        SampleSolver(ABSOLUTE_ERROR, W1, half_life=0)
    with pytest.raises(InputError, match="before the first sample"):
        SampleSolver(ABSOLUTE_ERROR, W1).solve(0.1)
    with pytest.raises(InputError, match="radius"):
        AtomSolver(ABSOLUTE_ERROR, W1).solve(np.ones((1, 1)), None, -1)
