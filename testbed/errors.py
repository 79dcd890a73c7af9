"""The errors that a caller can act on."""

INFEASIBLE = "the problem is infeasible: no decision satisfies its constraints"
UNBOUNDED = "the problem is unbounded: the worst case falls without limit over the decisions"


class InputError(ValueError):
    """A spec, setting, file or array is wrong; the message names the cause."""


class OutsideDomain(InputError):
    """A loss is not finite at a decision and a sample. A method may step back from there."""


class Unsupported(Exception):
    """A learner does not apply to a task. Raised from `start`, it records the match as skipped."""


class SolverError(RuntimeError):
    """A solve ended without an answer that can be trusted."""


class InfeasibleError(SolverError):
    """No decision satisfies the constraints."""


class UnboundedError(SolverError):
    """The objective has no finite minimum."""
