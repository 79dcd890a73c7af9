"""The result of one match, as it goes from a worker to the results folder."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.model.arrays import Array
from testbed.scenario import Episode
from testbed.tournament.match.history import History


@dataclass(frozen=True, eq=False)
class StreamRecord:
    """The date and the assets' returns in each round, which all learners on a stream share.

    `name` is a digest of both. Either may be missing.
    """

    name: str
    rounds: int
    dates: NDArray[np.datetime64] | None
    returns: Array | None

    @classmethod
    def of(cls, episode: Episode, rounds: int) -> "StreamRecord | None":
        """The first `rounds` of `episode`, or None if it has neither dates nor assets."""
        played = slice(episode.initial, episode.initial + rounds)
        dates = None if episode.dates is None else episode.dates[played]
        returns = None if episode.holdings is None else episode.samples[played]
        known = [part for part in (dates, returns) if part is not None]
        digest = hashlib.sha256(b"".join(repr(part.shape).encode() + part.tobytes() for part in known))
        return cls(digest.hexdigest()[:24], rounds, dates, returns) if known else None


@dataclass(frozen=True, kw_only=True)
class Result:
    """How a match ended, and a row for each checkpoint that it reached. `round` is the last one begun.

    `reference_seconds` is the referee's work that the matches of one scenario and seed share.
    `sources` has the path and digest of each file of the user's that ran, and that the key does not cover.
    `history` and `stream` go to files of their own, which a run does not read back.
    """

    status: str
    rounds: int
    reason: str | None = None
    traceback: str | None = None
    round: int = 0
    host: str | None = None
    cpu: str | None = None
    stream_hash: str | None = None
    stream_sums: list[float] | None = None
    wall_seconds: float = 0.0
    referee_seconds: float = 0.0
    reference_seconds: float = 0.0
    rows: list[dict[str, Any]] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)
    history: History | None = None
    stream: StreamRecord | None = None
