import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from algorithms.adaptive import Adaptive
from algorithms.mro import MRO
from scenarios.portfolio import Portfolio
from testbed import AffinePieces, Ambiguity, Box, PowerDecay, Problem, Task, solve, worst_case


def started(learner, problem, ambiguity):
    learner.start(Task(problem, ambiguity, 1000, np.random.default_rng(0)))
    return learner


def kept(loss, samples, clusters):
    learner = started(Adaptive(clusters=clusters), Problem(loss, Box(0, 0)), Ambiguity(PowerDecay(0.1)))
    learner.observe(np.array(samples)[:, None])
    return sorted(learner.decide().atoms.ravel())


ABSOLUTE = AffinePieces(np.zeros((2, 1, 1)), [[1], [-1]], [[-1], [1]], [0, 0])
LINEAR = AffinePieces(np.zeros((1, 1, 1)), [[1]], [[-1]], [0])


def test_atoms_far_from_the_kink_merge_before_closer_pairs_near_it():
    assert kept(ABSOLUTE, [0.1, 0.6, 10, 12], 3) == pytest.approx([0.1, 0.6, 11])


def test_atoms_across_a_kink_merge_last():
    assert kept(ABSOLUTE, [-0.01, 0.01, 50], 2) == pytest.approx([-0.01, 25.005])
    assert kept(ABSOLUTE, [-1, 3], 1) == pytest.approx([1])


def test_one_piece_falls_back_to_wards_cost():
    assert kept(LINEAR, [0.1, 0.6, 10, 12], 3) == pytest.approx([0.35, 10, 12])


@settings(max_examples=20)
@given(
    st.integers(0, 10**6), st.sampled_from([1, 2, math.inf]), st.sampled_from([1, 2, math.inf]), st.booleans()
)
def test_the_certificate_bounds_the_full_data_worst_case(seed, order, norm, bounded):
    rng = np.random.default_rng(seed)
    loss = AffinePieces(*(rng.normal(size=shape) for shape in ((3, 3, 2), (3, 3), (3, 2), 3)))
    ambiguity = Ambiguity(PowerDecay(0.2), order, norm, Box(-1, 1) if bounded else None)
    samples = rng.normal(size=(60, 3)).clip(-1, 1)
    learner = started(Adaptive(clusters=4), Problem(loss, Box(-1, 1)), ambiguity)
    for batch in np.split(samples, 4):
        learner.observe(batch)
        decision = learner.decide()
    assert decision.weights @ decision.atoms == pytest.approx(samples.mean(axis=0))
    assert (
        decision.certificate >= worst_case(loss, decision.x, ambiguity.ball(samples, None, 0.2)).value - 1e-7
    )


def test_it_decides_better_than_k_means_in_memory_that_stays_flat():
    episode = Portfolio(assets=20).episode(600, np.random.default_rng(0))
    problem, samples = episode.problem, episode.samples
    ours = started(Adaptive(clusters=15), problem, episode.ambiguity)
    sizes = []
    for batch in np.array_split(samples, 120):
        ours.observe(batch)
        ours.decide()
        sizes.append(len(pickle.dumps(ours)))
    assert sizes[-1] < 1.01 * sizes[20]
    theirs = started(MRO(clusters=15), problem, episode.ambiguity)
    theirs.observe(samples)
    ball = episode.ambiguity.ball(samples, None, episode.ambiguity.radius(len(samples)))
    least = solve(problem, ball).value
    gaps = [worst_case(problem.loss, learner.decide().x, ball).value - least for learner in (ours, theirs)]
    assert gaps[0] < gaps[1] / 3
