"""A user's own clustering: finding it, and checking what it reports."""

import copy
from collections.abc import Mapping
from typing import Any

from algorithms.clustering.base import Clustering, Partition
from testbed import InputError, Task
from testbed.learner_factory import class_named
from testbed.model.arrays import Array, frozen
from testbed.saved.state import State, Stateful


def prototype(given: object, must_freeze: bool) -> Clustering:
    """The clustering that a setting gives: an object, a class, or the name of a class in a file or module."""
    if isinstance(given, str | type):
        given = class_named(Clustering, given)()
    name = type(given).__name__
    if not isinstance(given, Clustering):
        raise InputError(
            f"clustering must be a name, 'FILE.py:Class' or an algorithms.clustering.Clustering, not {name}"
        )
    if must_freeze and type(given).freeze is Clustering.freeze:
        raise InputError(f"freeze_at needs a clustering that defines freeze, and {name} does not")
    return given


class CustomClustering(Clustering, Stateful):
    """Runs a fresh copy of a user's clustering, and refuses a partition that loses samples."""

    def __init__(self, given: Clustering, task: Task, clusters: int) -> None:
        self.task, self._name = task, type(given).__name__
        self._running = copy.deepcopy(given)
        self._running.start(task, clusters)
        self._seen = 0

    def add(self, samples: Array) -> None:
        self._running.add(samples)
        self._seen += len(samples)

    def partition(self) -> Partition:
        found = self._running.partition()
        if not isinstance(found, Partition):
            raise InputError(f"{self._name}.partition must return a Partition, not {type(found).__name__}")
        if found.counts.min() <= 0 or round(found.counts.sum()) != self._seen:
            raise InputError(
                f"the clusters of {self._name} must hold all {self._seen} samples with none empty, "
                f"but their counts are {found.counts.tolist()}"
            )
        shape = (len(found.counts), self.task.problem.loss.sample_size)
        frozen(f"the means of {self._name}", found.means, shape)
        if found.norm != self.task.ambiguity.norm:
            raise InputError(
                f"{self._name} measures in norm {found.norm:g}, and the ball in {self.task.ambiguity.norm:g}"
            )
        return found

    def freeze(self) -> None:
        self._running.freeze()

    def state(self) -> State:
        """The user's clustering stands for itself, and is pickled when it is saved."""
        return {"running": self._running, "seen": self._seen}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._running, self._seen = state["running"], state["seen"]
