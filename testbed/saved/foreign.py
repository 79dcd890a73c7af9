"""The values of Python, NumPy, SciPy and pandas that are saved as data, by tag."""

from collections.abc import Callable
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse


class Foreign(NamedTuple):
    """`read` gives the fields of an instance of `cls`, and `make` takes them as keywords."""

    cls: type
    read: Callable[[Any], dict[str, Any]]
    make: Callable[..., Any]


def generator_state(rng: Any) -> dict[str, Any]:
    """The position of a generator, with the seed from which it spawns others."""
    return {"position": rng.bit_generator.state, "seed": rng.bit_generator.seed_seq.state}


def _generator(position: Any, seed: dict[str, Any]) -> np.random.Generator:
    bits = getattr(np.random, position["bit_generator"])(np.random.SeedSequence(**seed))
    bits.state = position
    return np.random.Generator(bits)


def _moment(moment: datetime) -> dict[str, Any]:
    """The text has the offset from UTC. A named zone also has its rules for other dates."""
    zone = getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)
    return {"text": moment.isoformat(), "zone": zone}


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text) if zone is None else pd.Timestamp(text).tz_convert(zone)


def _collection(cls: type) -> Foreign:
    return Foreign(cls, lambda items: {"items": list(items)}, lambda items: cls(items))


FOREIGN = {
    "float": Foreign(float, lambda value: {"text": str(value)}, lambda text: float(text)),
    "tuple": _collection(tuple),
    "set": _collection(set),
    "dict": Foreign(dict, lambda table: {"items": list(map(list, table.items()))}, lambda items: dict(items)),
    "path": Foreign(type(Path()), lambda path: {"text": str(path)}, lambda text: Path(text)),
    "date": Foreign(date, lambda day: {"text": day.isoformat()}, lambda text: date.fromisoformat(text)),
    "datetime": Foreign(datetime, _moment, lambda text, zone: _timestamp(text, zone).to_pydatetime()),
    "timestamp": Foreign(pd.Timestamp, _moment, _timestamp),
    "period": Foreign(
        pd.Period, lambda period: {"ordinal": period.ordinal, "freq": period.freqstr}, pd.Period
    ),
    "generator": Foreign(np.random.Generator, generator_state, _generator),
    "sparse": Foreign(
        sparse.csr_array,
        lambda matrix: {name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")},
        lambda data, indices, indptr, shape: sparse.csr_array((data, indices, indptr), shape),
    ),
}
FOREIGN_TAGS = {kind.cls: tag for tag, kind in FOREIGN.items()}
