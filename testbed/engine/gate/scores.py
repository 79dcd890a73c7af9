"""The minorant of a convex function of one score."""

import math
from typing import NamedTuple

import numpy as np

from testbed.engine.minorant import Minorant, viewed
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.linear_algebra import conjugate
from testbed.model.losses import Loss
from testbed.model.losses.score import ScoreLoss


class ScoreWitness(NamedTuple):
    """Each atom splits into two parts, and the second has its label flipped. There may be no second.

    The parts have `masses` (parts, k), and lie on the link's tangents with the slopes `rises` (parts, k).
    Transport adds `shift` (d,) times the score's slope in the sample.
    """

    masses: Array
    rises: Array
    shift: Array

    def minorant(self, loss: Loss, x: Array, ball: Ball) -> Minorant:
        score = viewed(loss, ScoreLoss)
        link, weights, flip_cost = score.link, ball.weights, score.flip_cost(ball)
        rises, left = np.clip(self.rises, *link.end_slopes), ball.radius
        pulls, value = weights * rises[0], -weights.dot(costs := link.conjugate(rises[0]))
        if len(rises) > 1 and flip_cost < math.inf:
            flipped = np.clip(self.masses[1], 0.0, weights)
            flipped *= ball.radius / max(flip_cost * flipped.sum(), ball.radius)
            pulls, left = pulls - flipped * (rises[0] + rises[1]), max(left - flip_cost * flipped.sum(), 0.0)
            value -= flipped.dot(link.conjugate(rises[1]) - costs)
        # At order 1 a vanishing mass goes far out along the link's steepest end.
        steepness = link.lipschitz
        if ball.order > 1:
            power, largest = conjugate(ball.order), float(np.abs(rises[0]).max()) or 1.0
            steepness = largest * float(weights.dot(np.abs(rises[0] / largest) ** power)) ** (1 / power)
        rates = ball.metric.rates(score.sample_size)
        shift, allowed = np.where(rates < math.inf, self.shift, 0.0), left and left * steepness
        length = float(np.linalg.norm(shift * np.where(rates < math.inf, rates, 0.0), ball.norm))
        if score.label is not None:
            pulls = pulls * ball.atoms[:, score.label]
        moment, total = (
            pulls.dot(ball.atoms) + shift * (allowed / length if length > allowed else 1.0),
            pulls.sum(),
        )
        value += moment.dot(score.A.dot(x) + score.a) + total * (score.b.dot(x) + score.c)
        slope = moment.dot(score.A) + total * score.b + score.linear
        return Minorant(x, float(value + score.linear.dot(x) + score.constant), slope)
