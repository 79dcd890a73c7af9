"""Subclasses of `Loss` that a user might write."""

import re
from pathlib import Path

import numpy as np
import pytest

from testbed import Ball, Problem, Unsupported, solve, worst_case
from testbed.engine.adversary.dispatch import evaluate, evaluate_near
from testbed.model.ball import WorstCase
from testbed.model.losses import Loss


class Delegating(Loss):
    def __init__(self, inner):
        self.inner = inner
        self.decision_size, self.sample_size = inner.decision_size, inner.sample_size
        self.piece_count = inner.piece_count

    def piece_value(self, piece, x, samples):
        return self.inner.piece_value(piece, x, samples)

    def sample_gradients(self, piece, x, samples):
        return self.inner.sample_gradients(piece, x, samples)

    def decision_gradient(self, piece, x, samples, weights):
        return self.inner.decision_gradient(piece, x, samples, weights)

    def lipschitz(self, x, norm, support=None):
        return self.inner.lipschitz(x, norm, support)

    def smoothness(self, x):
        return self.inner.smoothness(x)


class Convex(Delegating):
    shape_in_sample = "convex"


class Doubled(Convex):
    def own_worst_case(self, x, ball, worst_case):
        inner = worst_case(self.inner, x, ball)
        return WorstCase(2 * inner.value, 2 * inner.subgradient, lambda: inner.distribution)


def test_a_subclass_with_only_the_abstract_methods_works_on_a_polyhedron(make):
    rng = np.random.default_rng(3)
    loss, x = make.loss(rng, "quadratic", 2, 2, 2), np.array([0.3, 0.7])
    ball = make.ball(rng, 2, 4, 2, 2, "polyhedron")._with(radius=1.5)
    assert worst_case(Delegating(loss), x, ball).value == pytest.approx(worst_case(loss, x, ball).value, 1e-5)
    own, known = (solve(Problem(f, make.simplex(2)), ball) for f in (Delegating(loss), loss))
    assert own.value == pytest.approx(known.value, 1e-5)


@pytest.mark.parametrize("kind", ["affine", "quadratic"])
def test_paired_losses_match_the_general_ones(make, kind):
    rng = np.random.default_rng(0)
    loss, decisions, samples = make.loss(rng, kind, 2, 3, 3), rng.normal(size=(5, 3)), rng.normal(size=(5, 2))
    wanted = [loss(x, u)[0] for x, u in zip(decisions, samples, strict=True)]
    assert loss.paired(decisions, samples) == pytest.approx(wanted)
    assert Delegating(loss).paired(decisions, samples) == pytest.approx(wanted)


@pytest.mark.parametrize("oracle", [evaluate, evaluate_near])
def test_a_convex_loss_supplies_its_own_worst_case_or_is_refused(make, oracle):
    loss, x = make.loss(np.random.default_rng(0), "affine", 1, 1, 2), np.ones(1)
    ball = Ball([[0.0], [1.0]], radius=0.5, order=2)
    assert oracle(Doubled(loss), x, ball).value == pytest.approx(2 * worst_case(loss, x, ball).value)
    with pytest.raises(Unsupported, match="convex in the sample"):
        oracle(Convex(loss), x, ball)


def test_the_manuals_examples_run_and_its_loss_finds_the_geometric_median():
    text = (Path(__file__).parents[4] / "docs/losses.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), names := {"__name__": "example"})
    median, away = names["median"], names["returns"] - names["median"].x
    assert median.status == "optimal"
    assert np.abs((away / np.linalg.norm(away, axis=1, keepdims=True)).mean(axis=0)).max() < 2e-3
