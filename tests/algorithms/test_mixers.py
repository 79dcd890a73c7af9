import numpy as np
import pytest

from algorithms.parts.polynomial import Polynomial
from testbed import AffinePieces

ABSOLUTE = AffinePieces(np.zeros((2, 1, 1)), [[1], [-1]], [[-1], [1]], [0, 0])


def blends(stream, places):
    mixer, made = Polynomial(len(places)), []
    for sample in stream:
        made.append(mixer.weights @ places)
        mixer.learn(ABSOLUTE, places[:, None], np.array([sample]))
    return np.array(made)


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-9, 0), (1e6, 1e8)])
def test_it_finds_a_blend_that_beats_every_member_and_follows_a_change(unit, offset):
    medians = np.repeat([1.0, 7.0], 200)
    stream = medians + 0.3 * np.random.default_rng(0).normal(size=400)
    made = (blends(unit * stream + offset, unit * np.array([-2.0, 4.0, 10.0]) + offset) - offset) / unit
    assert abs(made - medians)[np.r_[100:200, 300:400]].mean() < 0.5  # Every member is 3 or more away.
