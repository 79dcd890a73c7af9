"""Keeping samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from testbed.model.arrays import Array
from testbed.saved.state import State, Stateful


class SampleBuffer(Stateful):
    """Every sample, or the `most` latest, at a constant average cost for each one added.

    >>> buffer = SampleBuffer()
    >>> buffer.add(np.array([[1.0], [2.0]]))
    >>> buffer.add(np.array([[3.0]]))
    >>> buffer.rows.ravel()
    array([1., 2., 3.])
    """

    def __init__(self, most: int | None = None) -> None:
        self._most = most
        self._store = np.zeros((0, 0))
        self._end = 0

    @property
    def rows(self) -> Array:
        """The samples (n, d), oldest first: a view that later additions leave unchanged."""
        return self._store[max(self._end - (self._most or self._end), 0) : self._end]

    def add(self, samples: Array) -> None:
        samples = samples[-(self._most or len(samples)) :]
        if self._end + len(samples) > len(self._store):
            kept = self.rows
            # Little to spare, as the store counts towards the learner's memory.
            self._store = np.zeros(((len(kept) + len(samples)) * 9 // 8, samples.shape[1]))
            if len(kept):
                self._store[: len(kept)] = kept
            self._end = len(kept)
        self._store[self._end : self._end + len(samples)] = samples
        self._end += len(samples)

    def state(self) -> State:
        return {"rows": self.rows.copy()}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._store, self._end = np.array(state["rows"]), len(state["rows"])
