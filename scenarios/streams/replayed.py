"""Streams of a data set's own rows. `held` rows that the learner has not seen stand in for the truth."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scenarios.streams.stream import Stream
from testbed.model.arrays import Array, whole


def held_out(rows: int) -> int:
    """How many of a data set's `rows` stand in for the truth, unless a setting says."""
    return max(rows // 5, 1)


class Replayed(ABC):
    @abstractmethod
    def play(self, rows: Array, held: int, initial: int, rounds: int, rng: Generator) -> Stream: ...

    def default_held(self, rows: int) -> int:
        return held_out(rows)

    def max_rounds(self, rows: int, held: int, initial: int) -> int | None:
        return rows - held - initial


@dataclass(frozen=True, kw_only=True)
class InOrder(Replayed):
    """The rows as they stand. A round's truth is the `held` rows that follow its own."""

    def play(self, rows: Array, held: int, initial: int, rounds: int, rng: Generator) -> Stream:
        def truth(t: int) -> Array:
            return rows[initial + t : initial + t + held]

        return Stream(rows[: initial + rounds], initial, truth, rows[:initial])

    def default_held(self, rows: int) -> int:
        return min(held_out(rows), 250)  # A year of trading days.


@dataclass(frozen=True, kw_only=True)
class Shuffled(Replayed):
    """Each row at most once, in the seed's order. The truth is `held` rows that the seed sets aside."""

    def play(self, rows: Array, held: int, initial: int, rounds: int, rng: Generator) -> Stream:
        order = rng.permutation(len(rows))
        samples = rows[order[held : held + initial + rounds]]
        return Stream(samples, initial, rows[order[:held]], samples[:initial])


@dataclass(frozen=True, kw_only=True)
class BlockBootstrap(Replayed):
    """Runs of `block` consecutive rows from random starts, wrapping round. The last `held` are the truth."""

    block: int = 20

    def __post_init__(self) -> None:
        whole("block", self.block, 1)

    def play(self, rows: Array, held: int, initial: int, rounds: int, rng: Generator) -> Stream:
        pool = rows[:-held]
        run, offset = np.divmod(np.arange(initial + rounds), self.block)
        starts = (rng.random(run[-1] + 1) * len(pool)).astype(int)
        samples = pool[(starts[run] + offset) % len(pool)]
        return Stream(samples, initial, rows[-held:], samples[:initial])

    def max_rounds(self, rows: int, held: int, initial: int) -> int | None:
        return None
