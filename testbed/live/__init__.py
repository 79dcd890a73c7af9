"""One learner outside a tournament, fed as its samples arrive."""

from testbed.live.runner import Live

__all__ = ["Live"]
