"""The rules of a match, and the generators that make it repeat."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from itertools import pairwise

import numpy as np

from testbed.engine.api import ENGINES
from testbed.errors import InputError
from testbed.model.arrays import assign, number, whole
from testbed.transport import MAX_PAIRS


@dataclass(frozen=True, kw_only=True)
class RefereeSettings:
    """A spec's [referee] table.

    truth_size: how many samples of the true distribution `wasserstein_truth` is measured to.
    max_pairs: the largest transport problem, in pairs of atoms; a larger one is left null.
    max_pairs_inf: the same for order ∞, which takes a search over many transport problems.
    max_atoms: the most atoms on either side of one, since its time grows with their square.
    transport_order: a finite order for both distances, in place of the ball's.
    nodes: the branch-and-bound nodes of each integer solve; past them, gaps are recorded as bounds.
    engine: "auto" or "textbook".
    dynamic_rounds: about how many rounds are drawn between the checkpoints, to estimate `dynamic_regret`.
    The rest are the costly metrics: false leaves one null. `optimality_gap` covers `certificate_gap`,
    and `dynamic_regret` follows `excess_risk` unless it is set.
    """

    truth_size: int = 500
    max_pairs: int = 2_000_000
    max_pairs_inf: int = 500_000
    max_atoms: int = 20_000
    transport_order: float | None = None
    nodes: int = 200
    engine: str = "auto"
    dynamic_rounds: int = 40
    regret: bool = True
    excess_risk: bool = True
    dynamic_regret: bool | None = None
    robust_gap: bool = True
    optimality_gap: bool = True
    wasserstein_compression: bool = True
    wasserstein_truth: bool = True
    phi: bool = True

    def __post_init__(self) -> None:
        for name in ("truth_size", "max_pairs", "max_pairs_inf", "max_atoms", "nodes", "dynamic_rounds"):
            assign(self, **{name: whole(f"referee.{name}", getattr(self, name), 1)})
        for name in ("max_pairs", "max_pairs_inf"):
            if getattr(self, name) > MAX_PAIRS:
                raise InputError(f"referee.{name} passes the limit of {MAX_PAIRS:,} pairs of atoms")
        for name in ("max_pairs", "max_atoms"):
            if self.truth_size > (limit := getattr(self, name)):
                raise InputError(
                    f"referee.truth_size = {self.truth_size:,} passes referee.{name} = {limit:,}, "
                    "the limit on a transport problem, even for one atom"
                )
        if self.transport_order is not None:
            assign(self, transport_order=number("referee.transport_order", self.transport_order, least=1))
        if self.engine not in ENGINES:
            raise InputError(f'referee.engine must be "auto" or "textbook", not {self.engine!r}')
        if self.dynamic_regret is None:
            assign(self, dynamic_regret=self.excess_risk)
        for switch in fields(self):
            value = getattr(self, switch.name)
            if switch.type in (bool, bool | None) and not isinstance(value, bool):
                raise InputError(f"referee.{switch.name} must be true or false, not {value!r}")


@dataclass(frozen=True)
class Rules:
    """How long a match lasts, when it is scored, and how its samples arrive.

    checkpoints: how many evenly spaced rounds are scored, or a list of them. The last round always is.
    arrival_rate: samples a second on the simulated clock. If None, each sample waits for the learner.
    arrival_clock: which of the learner's times advances that clock, "wall" or "cpu".
    keep_decisions: whether the history has every round's decision and sample.
    seed: draws the rounds that estimate `dynamic_regret`. It is the match's seed, and no key of a spec.

    >>> Rules(10, checkpoints=4).scored_rounds, Rules(10, checkpoints=[5, 1]).scored_rounds
    ((3, 5, 8, 10), (1, 5, 10))
    """

    rounds: int
    checkpoints: int | Sequence[int] = 20
    arrival_rate: float | None = None
    referee: RefereeSettings = field(default_factory=RefereeSettings)
    arrival_clock: str = "wall"
    keep_decisions: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        assign(self, rounds=whole("rounds", self.rounds, 1))
        if isinstance(self.checkpoints, list | tuple | range | np.ndarray):
            listed = sorted({whole("each of checkpoints", t, 1) for t in self.checkpoints})
            if listed and listed[-1] > self.rounds:
                raise InputError(f"checkpoints has round {listed[-1]}, but there are {self.rounds} rounds")
            assign(self, checkpoints=tuple(listed))
        else:
            assign(self, checkpoints=whole("checkpoints", self.checkpoints, 1))
        if self.arrival_rate is not None:
            assign(self, arrival_rate=number("arrival_rate", self.arrival_rate, least=0))
            if self.arrival_rate == 0:
                raise InputError("arrival_rate must be more than 0 samples a second; omit it for no clock")
        if self.arrival_clock not in ("wall", "cpu"):
            raise InputError(f'arrival_clock must be "wall" or "cpu", not {self.arrival_clock!r}')
        if not isinstance(self.keep_decisions, bool):
            raise InputError(f"keep_decisions must be true or false, not {self.keep_decisions!r}")
        if not isinstance(self.referee, RefereeSettings):
            raise InputError(f"referee must be a RefereeSettings, not {type(self.referee).__name__}")

    @property
    def scored_rounds(self) -> tuple[int, ...]:
        """The rounds of the checkpoints, in order."""
        if isinstance(self.checkpoints, int):
            count = min(self.checkpoints, self.rounds)
            return tuple(-(-k * self.rounds // count) for k in range(1, count + 1))
        return tuple(sorted({*self.checkpoints, self.rounds}))

    def drawn_rounds(self) -> dict[int, int]:
        """Rounds between the checkpoints, in order, each with the number of rounds that it stands for.

        Those rounds are cut into short runs, and one is drawn from each. With the checkpoints, the weighted
        sum of any series is then an unbiased estimate of its total up to each checkpoint.

        >>> Rules(5, checkpoints=[2]).drawn_rounds()
        {1: 1, 3: 1, 4: 1}
        """
        if not self.referee.dynamic_regret:
            return {}
        checkpoints, rng = self.scored_rounds, generator(self.seed, "drawn rounds")
        drawn: dict[int, int] = {}
        unscored = self.rounds - len(checkpoints)
        for before, t in pairwise((0, *checkpoints)):
            if between := t - before - 1:
                runs = min(between, -(-between * self.referee.dynamic_rounds // unscored))
                starts = before + 1 + np.arange(runs + 1) * between // runs
                rounds = rng.integers(starts[:-1], starts[1:])
                drawn |= dict(zip(rounds.tolist(), np.diff(starts).tolist(), strict=True))
        return drawn


def generator(seed: int, *names: str) -> np.random.Generator:
    """A generator that depends on `seed` and `names` alone, and is the same in every process."""
    digest = hashlib.sha256(json.dumps([whole("seed", seed), *names]).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest, "big"))
