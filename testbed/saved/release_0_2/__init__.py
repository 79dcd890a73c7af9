"""The pickles that release 0.2.0 saved.

Every name in this package is one of that release, and must stay as it is when the code of today changes.
"""

from testbed.saved.release_0_2.unpickling import read

__all__ = ["read"]
