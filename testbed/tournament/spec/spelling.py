"""The spec's refusal of a misspelt key or name."""

from testbed.spelling import check_keys, unknown

__all__ = ["check_keys", "unknown"]
