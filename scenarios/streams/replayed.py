"""Streams of a data set's own rows. Rows that the learner has not seen stand in for the truth."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scenarios.streams.stream import Stream, StreamKind, Supply
from testbed.errors import InputError
from testbed.model.arrays import Array, whole
from testbed.scenario import Sampling


def held_out(rows: int) -> int:
    """How many of a data set's `rows` stand in for the truth, unless a setting says."""
    return max(rows // 5, 1)


class Replayed(StreamKind):
    def check(self, supply: Supply, name: str) -> None:
        if supply.rows is None:
            raise InputError(f'stream = "{name}" plays the rows of a file: name one with the setting data')
        if supply.contexts is not None and supply.truth_size:
            raise InputError(
                "truth_size has no effect with context: other rows have other contexts, and so cannot stand "
                "in for a round's true distribution. Learners are ranked by the losses that they pay"
            )
        (first, reason), held = self._first_rows(supply), self._held(supply)
        if len(supply.rows) <= held + first:
            raise InputError(
                f'stream = "{name}" needs at least {held + first + 1} rows: there are {len(supply.rows)} '
                f"rows, {reason}, and {held} stand in for the true distribution (truth_size)"
            )

    def _held(self, supply: Supply) -> int:
        """How many rows stand in for the truth."""
        if supply.contexts is not None:
            return 0
        return self._default_held(len(_rows(supply))) if supply.truth_size is None else supply.truth_size

    def _default_held(self, rows: int) -> int:
        return held_out(rows)

    def _first_rows(self, supply: Supply) -> tuple[int, str]:
        """How many rows the stream needs before its first round, and why."""
        return supply.initial, f"{supply.initial} are observed before round 1 (initial)"


class _EachRowOnce(Replayed):
    def max_rounds(self, supply: Supply) -> int | None:
        return len(_rows(supply)) - self._held(supply) - supply.initial

    def split(self, supply: Supply, validation_rounds: int) -> tuple[slice, slice, int | None]:
        count, held = len(_rows(supply)), self._held(supply)
        cut = supply.initial + validation_rounds + held
        # Initial samples are not scored, so a replay may take them from the rows that tuned it.
        start = cut - supply.initial if self.keeps_order else cut
        if count - start <= supply.initial + held:
            raise InputError(
                f"tuning for {validation_rounds} rounds takes {cut} of the data's {count} rows, and "
                "leaves none to report on: tune for fewer rounds"
                + (f", or lower truth_size from {held}" if held else "")
            )
        return slice(cut), slice(start, None), held


@dataclass(frozen=True, kw_only=True)
class InOrder(_EachRowOnce):
    """The rows as they stand. A round's truth is the rows that follow its own."""

    keeps_order = True

    def play(self, supply: Supply, rounds: int, for_source: Generator, rng: Generator) -> Stream:
        rows, held, initial = _rows(supply), self._held(supply), supply.initial

        def truth(t: int) -> Array:
            return rows[initial + t : initial + t + held]

        return supply.replayed(slice(initial + rounds), truth if held else None)

    def sampling(self, supply: Supply) -> Sampling:
        return "history"

    def _default_held(self, rows: int) -> int:
        return min(held_out(rows), 250)  # A year of trading days.


@dataclass(frozen=True, kw_only=True)
class Shuffled(_EachRowOnce):
    """Each row at most once, in the seed's order. The truth is rows that the seed sets aside."""

    def play(self, supply: Supply, rounds: int, for_source: Generator, rng: Generator) -> Stream:
        rows, held, initial = _rows(supply), self._held(supply), supply.initial
        order = rng.permutation(len(rows))
        return supply.replayed(order[held : held + initial + rounds], rows[order[:held]] if held else None)


@dataclass(frozen=True, kw_only=True)
class BlockBootstrap(Replayed):
    """Runs of `block` consecutive rows from random starts, wrapping round. The last rows are the truth."""

    block: int = 20
    keeps_order = True

    def __post_init__(self) -> None:
        whole("block", self.block, 1)

    def play(self, supply: Supply, rounds: int, for_source: Generator, rng: Generator) -> Stream:
        pool, truth = np.split(_rows(supply), [len(_rows(supply)) - self._held(supply)])
        run, offset = np.divmod(np.arange(supply.initial + rounds), self.block)
        starts = (rng.random(run[-1] + 1) * len(pool)).astype(int)
        return supply.replayed((starts[run] + offset) % len(pool), truth if len(truth) else None)

    def _first_rows(self, supply: Supply) -> tuple[int, str]:
        return self.block, f"block is {self.block}"


def _rows(supply: Supply) -> Array:
    assert supply.rows is not None
    return supply.rows
