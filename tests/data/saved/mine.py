"""A user's code, which the saved learners here hold."""

import numpy as np

from algorithms.baselines import FullDRO
from algorithms.clustering import BatchClustering
from algorithms.compression import Compression
from testbed import AffinePieces, Ambiguity, Decision, OnlineLearner, Task, solve, worst_case


class Recent(OnlineLearner):
    """Holds a solution, a ball, a worst case, the decision set and the generator."""

    def start(self, task):
        super().start(task)
        self.kept, self.best, self.worst = np.empty((0, task.problem.loss.sample_size)), None, None
        self.allowed, self.rng = task.problem.decisions, task.rng

    def observe(self, samples):
        self.kept = np.vstack([self.kept, samples])[-6:]

    def decide(self):
        before = 0.0 if self.worst is None else self.worst.value + self.ball.radius + self.best.value
        self.ball = self.task.ball(self.kept, self.rng.uniform(1, 2, len(self.kept)))
        self.best = solve(self.task.problem, self.ball, start=self.best)
        self.worst = worst_case(self.task.problem.loss, self.best.x, self.ball)
        slack = (self.allowed.A_ub @ self.best.x).sum()
        return Decision(self.best.x, self.best.value + before + slack + self.task.rng.random())


class Wrapper(OnlineLearner):
    """Runs two built-in learners, one with a radius that refers back to the wrapper."""

    def start(self, task):
        super().start(task)
        self.factor, self.last = 2.0, []
        self.own = Task(task.problem, Ambiguity(self.radius), task.rounds, task.rng)
        self.inner = [FullDRO(window=7), Compression(clusters=3)]
        self.inner[0].start(self.own)
        self.inner[1].start(task)

    def radius(self, count):
        return self.factor / count

    def observe(self, samples):
        self.factor *= 0.9
        self.own.seen += len(samples)
        for learner in self.inner:
            learner.observe(samples)

    def decide(self):
        before = sum(made.certificate for made in self.last)
        self.last = [learner.decide() for learner in self.inner]
        return Decision(np.mean([made.x for made in self.last], axis=0), before)


class Padded(FullDRO):
    """A built-in learner with settings and state of its own."""

    def __init__(self, *, pad=0.5):
        super().__init__(window=9)
        self.pad = pad

    def start(self, task):
        super().start(task)
        self._x = []

    def decide(self):
        made = super().decide()
        self._x.append(made.certificate)
        return Decision(made.x, self.pad + sum(self._x))


class Mean(OnlineLearner):
    """Has a state of its own."""

    def __init__(self, *, rate=0.1):
        self.rate = rate

    def start(self, task):
        super().start(task)
        self.mean = task.rng.random(task.problem.loss.decision_size)

    def observe(self, samples):
        self.mean[:3] += self.rate * (samples.mean(axis=0) - self.mean[:3]) * self.task.rng.random()

    def decide(self):
        return Decision(self.task.problem.decisions.project(self.mean))

    def state(self):
        return {"mean": self.mean}

    def restore(self, state):
        self.mean = state["mean"]


class ByRank(BatchClustering):
    def labels(self, samples):
        return (samples[:, 0].argsort().argsort() + self.task.rng.integers(2, size=len(samples))) // 4


class Named(AffinePieces):
    def __init__(self, loss, name):
        super().__init__(loss.A, loss.a, loss.b, loss.c)
        object.__setattr__(self, "name", name)
