"""How the engine's kernels are compiled. Wrappers that nothing calls would slow the first compilation."""

from typing import Any

from numba import njit

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_UNCOUNTED: dict[str, Any] = {"_nrt": False}
#: For a function that Python calls.
kernel = njit(cache=True, **_OPTIONS)
#: For a function that only kernels of its own file call. It is cached as part of them.
inner_kernel = njit(**_INNER_OPTIONS)
#: The same two for code that allocates nothing. Reference counts would cost more than its short loops.
plain_kernel = njit(cache=True, **_OPTIONS, **_UNCOUNTED)
plain_part = njit(**_INNER_OPTIONS, **_UNCOUNTED)
