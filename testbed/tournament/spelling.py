"""Refusal of a misspelt key or name, with the nearest right one."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches

from testbed.errors import InputError


def unknown(what: str, word: object, known: Iterable[str]) -> InputError:
    """The error for a `word` that is none of `known`.

    >>> print(unknown("key", "round", ["rounds", "seeds"]))
    unknown key 'round': did you mean 'rounds'? (known: rounds, seeds)
    """
    by_lower_case = {name.lower(): name for name in sorted(known)}
    nearest = get_close_matches(str(word).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f": did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    return InputError(f"unknown {what} {word!r}{hint} (known: {', '.join(by_lower_case.values()) or 'none'})")


def check_keys(keys: Iterable[object], known: Collection[str], what: str = "key") -> None:
    for key in keys:
        if key not in known:
            raise unknown(what, key, known)
