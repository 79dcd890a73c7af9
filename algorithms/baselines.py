"""The baselines: solve the problem on the samples themselves."""

from algorithms.parts.resolving import ResolvingLearner
from algorithms.parts.samples import SampleBuffer
from testbed import Decision, Task
from testbed.model.arrays import Array, whole

__all__ = ["SAA", "FullDRO"]


class FullDRO(ResolvingLearner):
    """Wasserstein DRO on every sample; the certificate is the worst expected loss of its decision.

    window: keep only this many of the latest samples, and use the radius for the number kept.
    solve_every: solve again once this many new samples have arrived.
    engine: "auto", or "textbook" for the conic program with a cone for every sample.
    nodes: the most branch-and-bound nodes in one integer solve.
    """

    def __init__(
        self,
        *,
        window: int | None = None,
        solve_every: int = 1,
        engine: str = "auto",
        nodes: int | None = 200,
    ) -> None:
        super().__init__(solve_every=solve_every, engine=engine, nodes=nodes)
        self._window = None if window is None else whole("window", window, 1)

    def start(self, task: Task) -> None:
        super().start(task)
        self._samples = SampleBuffer(self._window)

    def _add(self, samples: Array) -> None:
        self._samples.add(samples)

    def _revise(self) -> Decision:
        samples = self._samples.rows
        radius = self._radius(len(samples))
        best = self._solver.solve(self.task.ball(samples, None, radius))
        return Decision(
            best.x, best.value, atoms=samples, radius=radius, diagnostics=self._solver.diagnostics()
        )

    def _radius(self, kept: int) -> float:
        return self.task.radius(kept)


class SAA(FullDRO):
    """Sample average approximation; the certificate is the in-sample mean loss, which guarantees nothing.

    window: keep only this many of the latest samples.
    solve_every: solve again once this many new samples have arrived.
    engine: "auto", or "textbook" for the conic program with a constraint for every sample.
    nodes: the most branch-and-bound nodes in one integer solve.
    """

    def _radius(self, kept: int) -> float:
        return 0.0
