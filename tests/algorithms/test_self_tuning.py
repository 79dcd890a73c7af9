import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms.parts.mixer import Mixer
from algorithms.parts.samples import SampleBuffer
from algorithms.self_tuning import SelfTuning
from algorithms.self_tuning.calibration import REPAYMENT, Calibration
from algorithms.self_tuning.recentring import Recentring
from scenarios.mean_cvar import MeanCVaR
from testbed import (
    AffinePieces,
    Ambiguity,
    Box,
    InputError,
    Live,
    PowerDecay,
    Problem,
    QuadraticPieces,
    UnboundedError,
)
from testbed.engine import AtomSolver

ABSOLUTE = Problem(AffinePieces(np.zeros((2, 1, 1)), [[1], [-1]], [[-1], [1]], [0, 0]))
#: x² / 2 − x u, whose robust decision is the mean, shrunk by the radius.
SHRINKING = Problem(QuadraticPieces([[[-1]]], [[0]], [[0]], [0], [[[0.5]]], [[[0]]]))
BALLS = Ambiguity(PowerDecay(0.3, 0.5))
SMALL = {"radius_factors": [1], "half_lives": [4, "inf"], "recentred": False}


class First(Mixer):
    def learn(self, loss, proposals, sample):
        self.weights = np.eye(len(proposals))[0]


def decisions(stream, problem=ABSOLUTE, **settings):
    live = Live(SelfTuning(**settings), problem, BALLS)
    return [live.update(sample) for sample in stream]


@given(st.integers(0, 10**6), st.sampled_from([1, 7, 80]), st.sampled_from([(1e-6, 0), (1, -3), (1e6, 1e9)]))
def test_no_stretch_of_a_hostile_stream_breaks_the_theorem(seed, batch, units):
    """The adversary lulls the estimate with the least loss, then pays the most while the bound is less."""
    rng, calibration, (width, least), excess = np.random.default_rng(seed), Calibration(), units, [0.0]
    while len(excess) < 2500:
        for level in np.repeat([0, 1], rng.integers(1, 400 // batch + 2, size=2)):
            bound = calibration.bound(at_least=least if not calibration.count else -math.inf)
            for _ in range(batch):
                loss = least + width * (level and bound < least + width)
                calibration.add(loss, bound)
                excess.append(loss - bound)
    totals = np.cumsum(excess)
    assert (totals - np.minimum.accumulate(totals)).max() <= max(REPAYMENT, batch) * width * (1 + 1e-6)


def test_a_debt_is_repaid_where_any_mean_of_past_losses_falls_short():
    """Each loss is the largest yet, so the estimate alone is always too low, and by more in sum than κ."""
    calibration, excess = Calibration(), []
    calibration.add(0.0, None)
    for loss in np.linspace(0, 1, 2000):
        bound = calibration.bound()
        calibration.add(loss, bound)
        excess.append(loss - bound)
    assert abs(np.mean(excess[1000:])) < 1e-4  # Without the debt, it is 0.014.


def test_one_freak_loss_is_repaid_and_then_forgotten():
    losses, calibration, bounds = np.random.default_rng(0).exponential(size=800), Calibration(), []
    losses[60] = 500
    for loss in losses:
        bounds.append(calibration.bound(at_least=0))
        calibration.add(loss, bounds[-1])
    assert sum(bounds) > losses.sum() and np.mean(bounds[500:]) < 1.4


def test_the_bound_covers_the_mean_of_skewed_independent_losses():
    covered = []
    for losses in np.random.default_rng(0).exponential(size=(200, 100)) ** 2:
        calibration = Calibration()
        for loss in losses:
            calibration.add(loss, calibration.bound(at_least=-math.inf if calibration.count else 0))
        covered.append(calibration.bound() >= 2)
    assert np.mean(covered) >= 0.9


def test_the_learners_certificates_keep_up_with_an_adversary_who_sees_its_decisions():
    live, excess = Live(SelfTuning(**SMALL), ABSOLUTE, BALLS), []
    made = live.update([0.0] * 40)
    for t in range(130):
        sample = 0.0 if t < 10 else -math.copysign(1, made.x[0])
        excess.append(abs(sample - made.x[0]) - made.certificate)
        made = live.update(sample)
    totals = np.cumsum([0, *excess])
    assert made.diagnostics["debt"] == pytest.approx(totals[-1] - totals.min(), abs=1e-9)
    assert totals.max() > 1 and np.mean(excess[-40:]) < 0


def test_one_member_is_full_dro():
    stream = np.random.default_rng(0).normal(2, 1, 12)
    made = decisions(stream, SHRINKING, radius_factors=[2], half_lives=["inf"], recentred=False)[-1]
    assert made.radius == pytest.approx(0.6 / math.sqrt(12))
    assert made.x == pytest.approx([stream.mean() - made.radius], abs=1e-4)


def test_it_settles_on_a_large_radius_for_noise_and_a_short_memory_for_a_signal_that_switches():
    noise, switching = np.random.default_rng(0).normal(size=60), np.tile(np.repeat([4.0, -4.0], 15), 2)
    calm, changing = (
        decisions(noise + mean, SHRINKING, **SMALL | {"radius_factors": [0.1, 25]}) for mean in (0, switching)
    )
    assert calm[-1].diagnostics["radius_factor"] > 2 > 1 > changing[-1].diagnostics["radius_factor"]
    assert calm[-1].diagnostics["half_life"] > 10 > changing[-1].diagnostics["half_life"]
    assert abs(calm[-1].x[0]) < 0.05 and changing[-1].x[0] < -2


def test_a_round_makes_few_solves_and_a_history_is_rehearsed(monkeypatch):
    solve, sizes = AtomSolver.solve, []
    monkeypatch.setattr(
        AtomSolver, "solve", lambda self, *given: sizes.append(len(given[0])) or solve(self, *given)
    )
    live = Live(SelfTuning(window=40), ABSOLUTE, BALLS)
    assert live.update(np.arange(60.0)).x[0] > 50  # An even blend would say 44.
    sizes.clear()
    live.update(np.arange(60.0, 70))
    assert len(sizes) == 40 and max(sizes) == 40


@given(st.integers(1, 9), st.lists(st.integers(1, 20), min_size=1, max_size=12))
def test_a_bounded_buffer_keeps_the_latest_samples(most, batches):
    buffer, stream = SampleBuffer(most), np.arange(float(sum(batches)))[:, None]
    for batch in np.split(stream, np.cumsum(batches)[:-1]):
        buffer.add(batch)
    assert np.array_equal(buffer.rows, stream[-most:]) and len(buffer._store) <= 3 * most


def test_it_uses_a_context_that_tells_and_goes_on_after_a_save(tmp_path):
    rng = np.random.default_rng(0)
    contexts = np.c_[rng.integers(2, size=62), rng.normal(size=62)]
    stream, live = 10 * contexts[:, 0] + rng.normal(size=62), Live(SelfTuning(**SMALL), ABSOLUTE, BALLS)
    live.update(stream[:60], contexts=contexts[:60], next_context=contexts[60])
    live.save(tmp_path / "saved")
    for high in (0, 1):
        made = Live.load(tmp_path / "saved").update(stream[60], next_context=[high, 0.0])
        assert made.x == pytest.approx([10 * high], abs=1) and made.diagnostics["context_weight"] > 0.9
    assert made.x == pytest.approx(live.update(stream[60], next_context=[1, 0.0]).x, abs=1e-3)


def test_it_moves_where_a_change_costs_more_than_one_round_gains():
    x, last, u = cp.Variable(), cp.Parameter(), cp.Parameter()
    problem = Problem.from_cvxpy(cp.abs(x - u) + 2 * cp.abs(x - last), x, u, previous=last)
    stream = np.random.default_rng(0).normal(size=70) + np.repeat([0, 10], [10, 60])
    played = np.array([each.x[0] for each in decisions(stream, problem, **SMALL)])
    paid = abs(played[:-1] - stream[1:]).sum() + 2 * abs(np.diff(played)).sum()
    assert paid < 0.4 * abs(stream[1:]).sum()  # One round's gain never pays for a move from 0.


def test_a_member_whose_ball_is_too_small_to_bound_it_is_passed_over():
    linear = Problem(AffinePieces([[[-1]]], [[0]], [[0]], [0]))  # Bounded if the radius is above the mean.
    assert decisions([0.1, 0.1], linear)[-1].x == pytest.approx([0], abs=1e-5)
    with pytest.raises(UnboundedError):
        decisions([100.0], linear)


@pytest.mark.parametrize("unit, offset", [(1, 0), (1e6, 1e9), (1e-6, 0)])
def test_recentred_samples_take_the_present_level_and_spread_and_leave_labels_alone(unit, offset):
    rng, recentring = np.random.default_rng(0), Recentring(BALLS, 11)
    stream = rng.normal(size=(230, 10))
    stream[200:] = 5 + 3 * stream[200:]
    labels = rng.choice([-1.0, 1.0], 230)
    for row in np.c_[offset + unit * stream, labels]:
        recentring.add(row)
    atoms, weights = recentring.atoms()
    moved = (atoms[:200, :10] - offset) / unit
    assert moved.mean() == pytest.approx(5, abs=0.7) and moved.std(axis=0).mean() > 1.3
    assert np.array_equal(atoms[:, 10], labels) and weights[-1] == 1 and recentring.half_life < 25


def test_a_steady_stream_is_hardly_moved_and_stays_in_its_support():
    stream = np.random.default_rng(0).uniform(0, 1, (300, 5))
    recentring = Recentring(Ambiguity(PowerDecay(0.1), support=Box(0, 1)), 5)
    for row in stream:
        recentring.add(row)
    atoms, _ = recentring.atoms()
    assert abs(atoms - stream)[20:].mean() < 0.05 and atoms.min() >= 0 and atoms.max() <= 1


def test_it_beats_every_half_life_where_a_rare_quantile_moves():
    """A short memory knows too little of the tail, and a long one lags."""
    episode = MeanCVaR(stream="regimes", period=30, truth_size=10).episode(120, np.random.default_rng(0))

    def paid(learner):
        live = Live(learner, episode.problem, episode.ambiguity)
        played = [live.update(episode.samples[: episode.initial]).x]
        played += [live.update(row).x for row in episode.samples[episode.initial : -1]]
        return episode.problem.loss.paired(np.array(played), episode.samples[episode.initial :]).sum()

    rivals = [{"use": "full-dro", "half_life": each, "radius_factor": 0.4} for each in (4, 10, 30)]
    assert paid("self-tuning") < min(map(paid, rivals))


def test_the_mixing_rule_can_be_exchanged():
    stream = [1.0, 2.0, 3.0, 4.0, 50.0, 60.0, 70.0]
    assert decisions(stream, mixer=First, **SMALL)[-1].x == pytest.approx([4], abs=1e-4)
    assert decisions(stream, mixer="hedge", **SMALL)[-1].x[0] > 4.1


@pytest.mark.parametrize(
    "settings",
    [{"half_lives": []}, {"half_lives": [0]}, {"radius_factors": [-1]}, {"solves": 0}, {"mixer": "hedg"}],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        SelfTuning(**settings)
