import numpy as np

from testbed import (
    AffinePieces,
    Ambiguity,
    Box,
    Decision,
    Episode,
    OnlineLearner,
    PowerDecay,
    Problem,
    Scenario,
)


class Steps(Scenario):
    def episode(self, rounds, rng):
        loss = AffinePieces(np.zeros((2, 1, 1)), [[-1], [1]], [[1], [-1]], [0, 0])
        samples = np.c_[0.0 : rounds + 1]
        return Episode(
            Problem(loss, Box(-9, 9)),
            Ambiguity(PowerDecay(0.5)),
            samples + rng.uniform(),
            1,
            lambda t: np.c_[[t]],
        )


class Fixed(OnlineLearner):
    def __init__(self, x=0.0):
        self.x = x

    def observe(self, samples):
        pass

    def decide(self):
        return Decision([self.x])
