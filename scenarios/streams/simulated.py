"""Streams drawn from a law, which they may stretch and shift.

Each sample has a state. In state 0 it is a draw from the law. In state j = 1, 2, … its deviation from the
mean is multiplied by `volatility`, and each coordinate moves by `shift` standard deviations, up or down as
drawn once for that state. A state between 0 and 1 lies that far along the way.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from scenarios.streams.stream import Source, Stream, StreamKind, Supply, generators
from testbed.errors import InputError
from testbed.model.arrays import Array, number, whole

# Samples are drawn in whole batches, so that a longer stream begins with the shorter one.
BATCH = 1024
MOST_COMPONENTS = 1000
FEWEST_ROWS = 50  # To fit a law to.


@dataclass(frozen=True, eq=False)
class _Frame:
    """The law's mean and standard deviation, in which changes are measured."""

    source: Source
    mean: Array
    spread: Array

    def moved(self, draws: Array, factors: Array, shifts: Array) -> Array:
        change = (factors[:, None] - 1) * (draws - self.mean) + shifts * self.spread
        change[:, list(self.source.fixed)] = 0
        return np.clip(draws + change, self.source.lower, self.source.upper)


@dataclass(frozen=True, kw_only=True)
class Simulated(StreamKind):
    """Independent draws from the law itself."""

    def check(self, supply: Supply, name: str) -> None:
        if supply.contexts is not None:
            raise InputError(
                f'stream = "{name}" draws from a law that knows no context: with context, set stream = '
                '"replay", "shuffle" or "bootstrap"'
            )
        if supply.truth_size == 0:
            raise InputError(
                f'truth_size = 0 plays a file to its last row, so it needs data and stream = "replay", '
                f'"shuffle" or "bootstrap", not "{name}"'
            )
        if supply.rows is not None and (count := len(supply.rows)) < FEWEST_ROWS:
            raise InputError(f'stream = "{name}" needs at least {FEWEST_ROWS} rows: there are {count} rows')

    def play(self, supply: Supply, rounds: int, for_source: Generator, rng: Generator) -> Stream:
        source, initial = supply.source(for_source), supply.initial
        for_frame, for_samples, for_truth = generators(rng, 3)
        pilot = source.law(for_frame, 4 * BATCH)
        frame = _Frame(source, pilot.mean(axis=0), pilot.std(axis=0))
        signs = for_frame.choice([-1.0, 1.0], size=(self._state_count(), pilot.shape[1]))

        def changed(draws: Array, t: Array, rng: Generator) -> Array:
            return frame.moved(draws, *self._changes(t, signs, rng))

        batches = [
            changed(source.law(for_samples, BATCH), first + np.arange(BATCH, dtype=float), for_samples)
            for first in range(1 - initial, rounds + 1, BATCH)
        ]
        samples = np.vstack(batches)[: initial + rounds]
        visited = changed(pilot[:BATCH], np.linspace(1, self._cycle(), BATCH), for_frame)
        truth = self._truth(frame, signs, for_truth)
        return Stream(samples, initial, truth, np.vstack([samples[:initial], visited]))

    def _changes(self, t: Array, signs: Array, rng: Generator) -> tuple[Array, Array]:
        """For a sample of each round in `t` (k,): its factor (k,), and its shift (k, d) or (k, 1)."""
        return np.ones(len(t)), np.zeros((len(t), 1))

    def _truth(self, frame: _Frame, signs: Array, rng: Generator) -> Array | Callable[[int], Array]:
        return self._truth_at(1, frame, signs, rng)

    def _truth_at(self, t: int, frame: _Frame, signs: Array, rng: Generator) -> Array:
        draws = frame.source.truth
        return frame.moved(draws, *self._changes(np.full(len(draws), float(t)), signs, rng))

    def _state_count(self) -> int:
        return 2

    def _cycle(self) -> int:
        """The rounds within which the stream visits every state."""
        return 1


@dataclass(frozen=True, kw_only=True)
class HeavyTails(Simulated):
    """Each deviation from the mean is scaled as a Student t is from a normal. The covariance is kept."""

    degrees: float = 3.0

    def __post_init__(self) -> None:
        if number("degrees", self.degrees) <= 2:
            raise InputError(f"degrees must be above 2, for a finite variance, not {self.degrees}")

    def _changes(self, t: Array, signs: Array, rng: Generator) -> tuple[Array, Array]:
        return np.sqrt((self.degrees - 2) / rng.chisquare(self.degrees, len(t))), np.zeros((len(t), 1))


@dataclass(frozen=True, kw_only=True)
class _Shifted(Simulated):
    shift: float = 1.0
    volatility: float = 1.0

    def __post_init__(self) -> None:
        number("shift", self.shift, least=0)
        number("volatility", self.volatility, least=0)

    def _states(self, t: Array, rng: Generator) -> Array:
        raise NotImplementedError

    def _changes(self, t: Array, signs: Array, rng: Generator) -> tuple[Array, Array]:
        states = self._states(t, rng)
        way = np.minimum(states, 1)
        shifts = self.shift * way[:, None] * signs[np.ceil(states).astype(int)]
        return 1 + (self.volatility - 1) * way, shifts


@dataclass(frozen=True, kw_only=True)
class _Periodic(_Shifted):
    """The state is a function of the round, and so the true distribution is too.

    Each seed's period is `period` times a log-uniform factor, from 1 / `period_spread` to `period_spread`.
    """

    period: int
    period_spread: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("period", self.period, 1)
        if number("period_spread", self.period_spread, least=1) > self.period:
            raise InputError(
                f"period_spread must be at most the period, {self.period}, not {self.period_spread}"
            )

    def play(self, supply: Supply, rounds: int, for_source: Generator, rng: Generator) -> Stream:
        if self.period_spread == 1:
            return super().play(supply, rounds, for_source, rng)
        period = round(self.period * self.period_spread ** rng.uniform(-1, 1))
        return replace(self, period=period, period_spread=1.0).play(supply, rounds, for_source, rng)

    def _truth(self, frame: _Frame, signs: Array, rng: Generator) -> Array | Callable[[int], Array]:
        return lambda t: self._truth_at(t, frame, signs, rng)


@dataclass(frozen=True, kw_only=True)
class Mixture(_Shifted):
    """Each sample takes one of `components` states, with equal chances."""

    components: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_components(self.components)

    def _states(self, t: Array, rng: Generator) -> Array:
        return rng.integers(self.components, size=len(t)).astype(float)

    def _state_count(self) -> int:
        return self.components


@dataclass(frozen=True, kw_only=True)
class Contamination(_Shifted):
    """Each sample is an outlier with chance `share`. The true distribution is the clean one."""

    shift: float = 5.0
    share: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        if number("share", self.share, least=0) > 1:
            raise InputError(f"share must lie between 0 and 1, not {self.share}")

    def _states(self, t: Array, rng: Generator) -> Array:
        return (rng.random(len(t)) < self.share).astype(float)

    def _truth(self, frame: _Frame, signs: Array, rng: Generator) -> Array:
        return np.clip(frame.source.truth, frame.source.lower, frame.source.upper)


@dataclass(frozen=True, kw_only=True)
class Drift(_Periodic):
    """The state rises steadily from 0 to 1 in `period` rounds, falls back in as many, and so on."""

    period: int = 500

    def _states(self, t: Array, rng: Generator) -> Array:
        return 1 - np.abs(np.maximum(t, 0) / self.period % 2 - 1)

    def _cycle(self) -> int:
        return self.period


@dataclass(frozen=True, kw_only=True)
class Regimes(_Periodic):
    """The stream stays `period` rounds in each of `components` states, in turn."""

    components: int = 2
    period: int = 100

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_components(self.components)

    def _states(self, t: Array, rng: Generator) -> Array:
        return np.maximum(t - 1, 0) // self.period % self.components

    def _state_count(self) -> int:
        return self.components

    def _cycle(self) -> int:
        return self.period * self.components


def _check_components(components: int) -> None:
    if whole("components", components, 2) > MOST_COMPONENTS:
        raise InputError(f"components is {components:,}, and the limit is {MOST_COMPONENTS:,}")
