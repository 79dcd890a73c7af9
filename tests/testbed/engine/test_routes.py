"""Each shape of problem takes its fast route, cold and warm, so that no fallback hides a broken method."""

import runpy
import sys
from pathlib import Path
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest

from scenarios.newsvendor import newsvendor_loss
from testbed import AffinePieces, Ambiguity, Ball, Box, Polyhedron, Problem, SampleSolver, solve
from testbed.engine.accelerators.active_set.moving_atoms import MovingAtomsMethod
from testbed.engine.gate.checks import Gate
from testbed.engine.gate.quick import QuickGate
from testbed.engine.gate.summary import KEPT, Summary

FOLDER = Path(__file__).parents[3] / "benchmarks/timings"
with mock.patch.object(sys, "path", [str(FOLDER), *sys.path]):
    SHAPES = runpy.run_path(str(FOLDER / "rounds.py"))["SHAPES"]


def warm_solves(shape, days, rounds):
    solver = SampleSolver(shape.problem, shape.ambiguity)
    solver.add(shape.samples[: days - rounds])
    for sample in shape.samples[days - rounds : days]:
        solver.add(sample[None])
        yield solver.solve(shape.ambiguity.radius(1))


@pytest.mark.parametrize("name", SHAPES)
def test_a_round_takes_the_active_set_and_the_quick_gate_and_agrees_with_a_model_by_hand(name):
    shape = SHAPES[name](days=80)
    solves = warm_solves(shape, 80, 8)
    assert next(solves).route[-1] == "active set"
    with mock.patch.object(Gate, "admit", autospec=True, side_effect=Gate.admit) as plain_gate:
        rounds = list(solves)
    assert plain_gate.call_count <= 2
    assert {(best.route[-1], best.status) for best in rounds} == {("active set", "optimal")}
    assert rounds[-1].value == pytest.approx(shape.model().solve(cp.CLARABEL), rel=3e-6)


def spoiled(found, rng, size):
    """The candidate, with one of its parts changed by about `size` times itself."""

    def noisy(array):
        return array * (1 + size * rng.normal(size=np.shape(array))) + size * rng.normal() * (size > 0.1)

    (witness,), part = found.witnesses, rng.integers(5)
    if part == 0:
        return found._replace(x=noisy(found.x))
    if part == 1:
        return found._replace(price=noisy(found.price or 0.0))
    if part == 2:
        terms = [noisy(term) for term in found.duals.terms]
        return found._replace(duals=found.duals._replace(rows=noisy(found.duals.rows), terms=terms))
    field = rng.choice([name for name in witness._fields if name != "sources"])
    return found._replace(witnesses=[witness._replace(**{field: noisy(getattr(witness, field))})])


@pytest.mark.parametrize("name", SHAPES)
def test_neither_gate_proves_too_much_from_a_spoiled_witness(name, monkeypatch):
    shape, asked, honest = SHAPES[name](days=40), [], QuickGate.solution
    monkeypatch.setattr(QuickGate, "solution", lambda *given: asked.append(given) or honest(*given))
    least = list(warm_solves(shape, 40, 2))[-1].value
    gate, problem, ball, found, gap, route = asked[-1]
    rng, passed = np.random.default_rng(0), 0
    for size in np.geomspace(1e-10, 3, 40):
        wrong = spoiled(found, rng, size)
        # A wide gap lets the quick gate show the bound and the value that it would otherwise just refuse.
        if best := honest(gate, problem, ball, wrong, 1e3, route):
            passed += 1
            assert best.lower_bound <= least + 1e-8 * abs(least) <= best.value + 2e-6 * abs(least)
        if (wrong.x == found.x).all():
            (plain := Gate(problem, ball, gap)).admit(wrong, route, lambda *_: None)
            assert plain.solution().lower_bound <= least + 2e-7 * abs(least)
    assert 5 < passed < 40


@pytest.mark.parametrize(
    ("order", "norm", "support"),
    [(1, 1, None), (1, np.inf, None), (1.5, 2, None), (3, 1, None), (2, 2, 0.07)],
)
def test_every_order_of_a_portfolio_takes_the_active_set(make, order, norm, support):
    samples, box = make.returns(np.random.default_rng(0), 60, 5), support and Box(-support, support)
    balls = [Ball(samples[:t].clip(-0.07, 0.07), None, 0.02, order, norm, box) for t in (58, 59, 60)]
    best = make.proved_by("active set", make.stream(make.cvar(5), balls)[-1])
    assert best.value == pytest.approx(solve(make.cvar(5), balls[-1], engine="textbook").value, rel=3e-6)


@pytest.mark.parametrize("upper", [40, np.inf])
@pytest.mark.parametrize("radius", [0.05, 1.0, 8.0])
def test_the_newsvendor_scenario_is_solved_by_its_items_and_agrees_with_its_expansion(make, upper, radius):
    rng = np.random.default_rng(0)
    costs, demand = rng.uniform(3, 6, 4), rng.lognormal(2.7, 0.5, (30, 4)).clip(0, 40)
    loss = newsvendor_loss(costs, costs * rng.uniform(1.2, 1.8, 4))
    orders = Polyhedron(0, A_ub=[np.ones(4)], b_ub=[35])
    balls = [Ball(demand[:t], None, radius, 1, 2, Box(0, upper)) for t in (28, 29, 30)]
    with mock.patch.object(
        MovingAtomsMethod, "__call__", autospec=True, side_effect=MovingAtomsMethod.__call__
    ) as ran:
        best = [make.proved_by("active set", each) for each in make.stream(Problem(loss, orders), balls)][-1]
    assert ran.call_count >= 3
    expanded = Problem(AffinePieces(loss.A, loss.a, loss.b, loss.c), orders)
    assert best.value == pytest.approx(
        solve(expanded, balls[-1], engine="textbook").value, rel=3e-6, abs=1e-6
    )


def test_a_long_stream_is_solved_from_a_summary_and_exactly_even_after_a_break(make, monkeypatch):
    rng, problem, centred, centre = np.random.default_rng(0), make.cvar(4), [], Summary.centre
    monkeypatch.setattr(Summary, "centre", lambda *given: centred.append(1) or centre(*given))
    solver = SampleSolver(problem, Ambiguity(abs))
    crash = make.returns(rng, 200, 4) - [0.2, 0, 0, 0]
    for new in [make.returns(rng, 4 * KEPT, 4), *make.returns(rng, 3, 4)[:, None], crash, crash[:1]]:
        solver.add(new)
        best, whole = solver.solve(0.001), solve(problem, Ball(solver.atoms, radius=0.001))
        assert (best.status, best.value) == ("optimal", pytest.approx(whole.value, rel=2e-6))
    assert len(centred) >= 2
    assert solver.diagnostics()["solves"] == 6


def test_a_summary_holds_only_where_it_gives_the_samples_own_mean_loss():
    rng = np.random.default_rng(1)
    loss = AffinePieces(rng.normal(size=(3, 2, 2)), *rng.normal(size=(2, 3, 2)), rng.normal(size=3))
    samples = 50 + rng.standard_t(3, size=(4 * KEPT, 2)) * [100, 1]
    (summary := Summary(loss, samples)).centre(samples, x := np.array([0.3, -0.2]))
    (atoms, counts), held = summary.atoms(samples), 0
    for step in np.geomspace(1e-4, 3, 60):
        y = x + step * rng.normal(size=2)
        exact, short = loss(y, samples).mean(), counts @ loss(y, atoms) / len(samples)
        assert short <= exact + 1e-10
        if summary.holds_at(y):
            held += 1
            assert short == pytest.approx(exact, rel=1e-12)
    assert 5 < held < 60
