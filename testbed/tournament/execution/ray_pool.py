"""Playing matches as Ray tasks, with a bounded number in flight."""

import secrets
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

from testbed import interrupts
from testbed.tournament.execution import worker
from testbed.tournament.execution.jobs import PROGRESS_SECONDS, Ending, seldom
from testbed.tournament.planning.plan import Match, by_stream
from testbed.tournament.plugins.packing import Packed
from testbed.tournament.spec.parse import Allowance
from testbed.tournament.store.result import Result

#: How often a task is tried whose worker or node is lost. A learner's own crash loses neither.
ATTEMPTS = 3
TASKS_PER_CPU = 2


@dataclass(frozen=True)
class _Task:
    """The preparation for `matches` or, given what was `prepared`, the one match in it."""

    matches: list[Match]
    prepared: Any = None
    attempt: int = 1
    name: str = field(default_factory=lambda: secrets.token_hex(8))


def play_on_ray(
    matches: Iterable[Match],
    allowance: Allowance,
    workers: int | None,
    progress: Callable[[Match, int], None],
) -> Generator[tuple[Match, Result], None, None]:
    """Each match with its result, as it ends. Ray must be running.

    `progress` is told of the round that a long match has reached.
    """
    pool = _Pool(by_stream(matches), allowance, workers)
    tell = seldom(lambda _: pool.tell(progress))
    try:
        pool.fill()
        import_module("pandas")  # Storing a result needs it, and it loads while the workers start.
        while pool.fill():
            interrupts.check()
            yield from pool.collect()
            tell(0)
    finally:
        pool.cancel()


class _Pool:
    def __init__(self, groups: Iterator[list[Match]], allowance: Allowance, workers: int | None) -> None:
        import ray

        self.ray, self.groups, self.allowance, self.workers = ray, groups, allowance, workers
        remote = ray.remote(num_cpus=1, max_retries=0, runtime_env={"env_vars": worker.ONE_THREAD})
        self.prepare, self.play = remote(worker.prepare_task), remote(worker.match_task)
        self.ready: deque[_Task] = deque()
        self.flying: dict[Any, _Task] = {}

    def fill(self) -> bool:
        """Submit tasks up to the bound, and say whether any is in flight.

        A seed is prepared only when no match is ready, so few episodes exist at any time.
        """
        while len(self.flying) < self._bound():
            if self.ready:
                task = self.ready.popleft()
            elif group := next(self.groups, None):
                task = _Task(group)
            else:
                break
            self.flying[self._submit(task)] = task
        return bool(self.flying)

    def collect(self) -> Iterator[tuple[Match, Result]]:
        # The wait is short, so that nodes which join meanwhile get work.
        for done in self.ray.wait(list(self.flying), timeout=PROGRESS_SECONDS)[0]:
            task = self.flying.pop(done)
            try:
                answer = self.ray.get(done)
            except self.ray.exceptions.RayError as error:
                if task.attempt < ATTEMPTS and not isinstance(error, self.ray.exceptions.RayTaskError):
                    self.ready.append(replace(task, attempt=task.attempt + 1))
                    continue
                cause = getattr(error, "cause", None) or error
                reason = f"its Ray task ended with {type(cause).__name__}: {str(cause).strip()}"
                answer = Ending("failed", reason.partition("\n")[0], str(error))
            if isinstance(answer, Packed):
                # Put again from here, so that it outlives the node which made it.
                prepared = self.ray.put(answer)
                self.ready.extend(_Task([match], prepared) for match in task.matches)
            else:
                for match in task.matches:
                    rounds = match.scenario.job.rules.rounds
                    yield match, answer.result(rounds) if isinstance(answer, Ending) else answer

    def tell(self, progress: Callable[[Match, int], None]) -> None:
        """Report on the match that has been in flight the longest."""
        oldest = next((task for task in self.flying.values() if task.prepared is not None), None)
        if oldest is not None and (reached := worker.round_reached(oldest.name)):
            progress(oldest.matches[0], reached)

    def cancel(self) -> None:
        for running in self.flying:
            self.ray.cancel(running, force=True)

    def _bound(self) -> int:
        cpus = int(self.ray.cluster_resources().get("CPU", 0))
        if self.workers is not None and self.workers < cpus:
            return self.workers
        return TASKS_PER_CPU * max(cpus, 1)

    def _submit(self, task: _Task) -> Any:
        match, release = task.matches[0], worker.release()
        if task.prepared is None:
            return self.prepare.remote(release, Packed.of(match.scenario.job), match.seed)
        return self.play.remote(
            release, task.prepared, Packed.of(match.learner_job()), self.allowance, task.name
        )
