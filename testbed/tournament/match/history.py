"""What happened in every round of a match."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from testbed.model.arrays import Array
from testbed.model.problem import stated_constraints
from testbed.scenario import Episode
from testbed.tournament.match.checks import BadDecision

_BLOCK = 256


@dataclass(frozen=True, eq=False)
class History:
    """k rounds in a row, in which the decision x met the sample u.

    loss: f(x, u), with any cost of changing to x, shape (k,).
    certificate: the one that came with x, or NaN.
    constraint: the largest uncertain constraint g(x, u), if the problem has any.
    weights: the share of each asset in x, shape (k, assets), if the problem is a portfolio.
    x, sample: x and u themselves, if the rules keep decisions.
    """

    loss: Array
    certificate: Array
    constraint: Array | None = None
    weights: NDArray[np.float32] | None = None
    x: Array | None = None
    sample: Array | None = None

    @classmethod
    def joined(cls, parts: Sequence["History"]) -> "History":
        columns = {each.name: [getattr(part, each.name) for part in parts] for each in fields(cls)}
        return cls(**{name: np.concatenate(each) for name, each in columns.items() if each[0] is not None})


class Recorder:
    """Scores the decisions of a match in blocks of rounds, which is much cheaper than one by one."""

    def __init__(self, episode: Episode, keep_decisions: bool) -> None:
        self.episode, self.keep_decisions = episode, keep_decisions
        self.total_loss = 0.0
        self._scored = 0
        self._decisions: list[Array] = []
        self._previous: list[Array] = []
        self._certificates: list[float] = []
        self._blocks: list[History] = []

    def add(self, x: Array, certificate: float | None, previous: Array | None = None) -> None:
        if (switching := self.episode.problem.switching) is not None:
            first = x[switching.coordinates] if switching.first is None else switching.first
            self._previous.append(first if previous is None else previous[switching.coordinates])
        self._decisions.append(x)
        self._certificates.append(math.nan if certificate is None else float(certificate))
        if len(self._decisions) == _BLOCK:
            self._score()

    def take(self) -> History:
        """The rounds that were added since the last call. `total_loss` then counts them too."""
        if self._decisions:
            self._score()
        blocks, self._blocks = self._blocks, []
        return History.joined(blocks)

    def _score(self) -> None:
        problem, holdings, x = self.episode.problem, self.episode.holdings, np.array(self._decisions)
        samples = self.episode.samples[self.episode.initial + self._scored :][: len(x)]
        with np.errstate(over="ignore", invalid="ignore"):
            if problem.switching is None:
                losses = problem.loss.paired(x, samples)
            else:
                losses = problem.switching.paired(x, np.array(self._previous), samples)
            sums = self.total_loss + np.cumsum(losses)
            constraints = [g.paired(x, samples) for g in stated_constraints(problem)]
            weights = None if holdings is None else x[:, holdings.weights].astype(np.float32)
        if not np.isfinite(sums[-1]):
            t = self._scored + 1 + int(np.isfinite(sums).argmin())
            raise BadDecision(f"the decision of round {t} is so large that its loss overflows")
        largest = np.max(constraints, axis=0) if constraints else None
        kept = (x, samples) if self.keep_decisions else (None, None)
        self._blocks.append(History(losses, np.array(self._certificates), largest, weights, *kept))
        self.total_loss, self._scored = float(sums[-1]), self._scored + len(x)
        self._decisions, self._previous, self._certificates = [], [], []
