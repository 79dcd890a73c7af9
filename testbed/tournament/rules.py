"""The rules of a match, and the generators that make it repeat."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, fields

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
    The rest are the costly metrics: false leaves one null. `optimality_gap` covers `certificate_gap`.
    """

    truth_size: int = 500
    max_pairs: int = 2_000_000
    max_pairs_inf: int = 500_000
    max_atoms: int = 20_000
    transport_order: float | None = None
    nodes: int = 200
    engine: str = "auto"
    regret: bool = True
    excess_risk: bool = True
    robust_gap: bool = True
    optimality_gap: bool = True
    wasserstein_compression: bool = True
    wasserstein_truth: bool = True
    phi: bool = True

    def __post_init__(self) -> None:
        for name in ("truth_size", "max_pairs", "max_pairs_inf", "max_atoms", "nodes"):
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
        for switch in fields(self):
            value = getattr(self, switch.name)
            if switch.type is bool and not isinstance(value, bool):
                raise InputError(f"referee.{switch.name} must be true or false, not {value!r}")


@dataclass(frozen=True)
class Rules:
    """How long a match lasts, when it is scored, and how its samples arrive.

    checkpoints: how many evenly spaced rounds are scored, or a list of them. The last round always is.
    arrival_rate: samples a second on the simulated clock. If None, each sample waits for the learner.

    >>> Rules(10, checkpoints=4).scored_rounds, Rules(10, checkpoints=[5, 1]).scored_rounds
    ((3, 5, 8, 10), (1, 5, 10))
    """

    rounds: int
    checkpoints: int | Sequence[int] = 20
    arrival_rate: float | None = None
    referee: RefereeSettings = field(default_factory=RefereeSettings)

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
        if not isinstance(self.referee, RefereeSettings):
            raise InputError(f"referee must be a RefereeSettings, not {type(self.referee).__name__}")

    @property
    def scored_rounds(self) -> tuple[int, ...]:
        """The rounds of the checkpoints, in order."""
        if isinstance(self.checkpoints, int):
            count = min(self.checkpoints, self.rounds)
            return tuple(-(-k * self.rounds // count) for k in range(1, count + 1))
        return tuple(sorted({*self.checkpoints, self.rounds}))


def generator(seed: int, *names: str) -> np.random.Generator:
    """A generator that depends on `seed` and `names` alone, and is the same in every process."""
    digest = hashlib.sha256(json.dumps([whole("seed", seed), *names]).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest, "big"))
