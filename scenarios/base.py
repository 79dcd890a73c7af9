"""The base of the built-in scenarios: any problem on any stream, from a law or from data."""

import copy
import inspect
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from scenarios.copula import ParetoCopula
from scenarios.data_scenario import DataScenario
from scenarios.laws import Law
from scenarios.reader import Options
from scenarios.streams import STREAM_SETTINGS, make_stream
from scenarios.streams.stream import Source, Stream, StreamKind, Supply, generators
from testbed import Episode, InputError, Scenario
from testbed.model.arrays import assign, whole
from testbed.scenario import Sampling
from testbed.tournament.spec.limits import within_limit

MOST_TRUTH_NUMBERS = 10**8


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StreamScenario(DataScenario):
    """The stream:

    stream: "iid", "mixture", "heavy-tails", "contamination", "drift" or "regimes", which draw from the
        scenario's law or from one fitted to `data`; or "replay" (in order), "shuffle" or "bootstrap",
        which play the rows of `data`.
    initial: how many samples the learner observes before round 1.
    truth_size: how many samples, or unseen rows, stand in for the true distribution. With 0, a file is
        played to its last row, and the metrics that need the true distribution are null. A file
        with a `context` is always played so.
    shift: how far a component, outlier, drift or regime moves each coordinate, in standard deviations
        (1; for outliers 5).
    volatility: the factor by which it multiplies deviations from the mean (1).
    components: how many components a mixture has (3), or how many regimes take turns (2).
    period: the rounds that a drift takes each way (500), or that a regime lasts (100).
    period_spread: each seed draws its period, up to this factor shorter or longer (1).
    degrees: the heavy tails' degrees of freedom (3).
    share: the chance that a sample is an outlier (0.05).
    block: how many consecutive rows the bootstrap takes at a time (20).
    """

    stream: str | None = None
    initial: int = 5
    truth_size: int | None = None
    shift: float | None = None
    volatility: float | None = None
    components: int | None = None
    period: int | None = None
    period_spread: float | None = None
    degrees: float | None = None
    share: float | None = None
    block: int | None = None

    _stream_for_data: ClassVar[str] = "replay"
    _simulated_truth: ClassVar[int] = 10_000

    _kind: StreamKind = field(init=False)
    _coordinates: int = field(init=False)

    def __init_subclass__(cls) -> None:
        # A scenario's help explains all of its settings, the inherited ones after its own.
        own = cls.__dict__.get("__doc__") or ""
        inherited = cls.__mro__[1].__doc__ or ""
        if cls.__mro__[1] is StreamScenario:
            stream, data, reading = (inspect.getdoc(each) for each in (StreamScenario, DataScenario, Options))
            inherited = f"{stream}\n\n{data}\n{reading}"
        cls.__doc__ = f"{inspect.cleandoc(own)}\n\n{inherited}"

    def __post_init__(self) -> None:
        whole("initial", self.initial, 1)
        if self.truth_size is not None:
            whole("truth_size", self.truth_size)
        super().__post_init__()
        default = "iid" if self._rows is None else self._stream_for_data
        name = default if self.stream is None else self.stream
        kind = make_stream(name, **{key: getattr(self, key) for key in STREAM_SETTINGS})
        assign(self, stream=name, _kind=kind)
        self._check_supply()
        width = self._sample_size()
        assign(self, _coordinates=width)
        within_limit("numbers in a stream", self.initial * width)
        if (self.truth_size or 0) * width > MOST_TRUTH_NUMBERS:
            raise InputError(f"truth_size × {width} coordinates is above the limit of {MOST_TRUTH_NUMBERS:,}")

    def episode(self, rounds: int, rng: Generator) -> Episode:
        most = self.max_rounds()
        if whole("rounds", rounds, 1) > (most or rounds):
            count = len(self._data_rows)
            raise InputError(
                f"the data allow {most} rounds, not {rounds}: of {count} rows, the others are observed "
                "before round 1 (initial) or stand in for the true distribution (truth_size)"
            )
        within_limit("numbers in a stream", (self.initial + rounds) * self._coordinates)
        for_source, for_stream, for_problem = generators(rng, 3)
        return self._episode(self._kind.play(self._supply, rounds, for_source, for_stream), for_problem)

    def max_rounds(self) -> int | None:
        return self._kind.max_rounds(self._supply)

    def sampling(self) -> Sampling:
        return self._kind.sampling(self._supply)

    def split(self, validation_rounds: int) -> tuple[Scenario, Scenario]:
        whole("validation_rounds", validation_rounds, 1)
        if self._rows is None:
            return self, self
        earlier, later, truth_size = self._kind.split(self._supply, validation_rounds)
        order = self._order_to_split()
        return self._on(order[earlier], truth_size), self._on(order[later], truth_size)

    @abstractmethod
    def _episode(self, stream: Stream, rng: Generator) -> Episode:
        """The problem and its default ambiguity, on `stream`."""

    def _law(self) -> Law:
        """The scenario's own distribution, for use without data."""
        raise NotImplementedError

    def _source(self, rng: Generator) -> Source:
        law = self._law() if self._rows is None else ParetoCopula.fit(self._rows)
        return Source(law, law(rng, self.truth_size or self._simulated_truth), *self._range())

    def _sample_size(self) -> int:
        return self._law()(np.random.default_rng(0), 1).size if self._rows is None else self._rows.shape[1]

    def _check_supply(self) -> None:
        self._kind.check(self._supply, str(self.stream))

    def _order_to_split(self) -> NDArray[np.intp]:
        """The rows' indices, of which the first go to tuning."""
        return np.arange(len(self._data_rows))

    def _on(self, indices: NDArray[np.intp], truth_size: int | None) -> Self:
        part = copy.copy(self)
        assign(part, _samples=self._samples and self._samples.take(indices), truth_size=truth_size)
        try:
            part._check_supply()
        except InputError as error:
            raise InputError(f"the data are too few to split for tuning. In one part, {error}") from None
        return part

    @property
    def _supply(self) -> Supply:
        supply, read = Supply(self._source, self._rows, self.initial, self.truth_size), self._samples
        if read is None:
            return supply
        return replace(supply, dates=read.dates, contexts=read.contexts, context_names=read.context_names)


def instance_generator(instance: int | None) -> Generator:
    """The generator of a problem's random parameters, which every seed shares."""
    return np.random.default_rng(whole("instance", 0 if instance is None else instance))
