"""Refusal of a misspelt key or name, with the nearest right one."""

from collections.abc import Collection, Iterable

from dro_common.spelling import did_you_mean
from testbed.errors import InputError


def unknown(what: str, word: object, known: Iterable[str]) -> InputError:
    """The error for a `word` that is none of `known`.

    >>> print(unknown("key", "round", ["rounds", "seeds"]))
    unknown key 'round': did you mean 'rounds'? (known: rounds, seeds)
    """
    names = sorted(known)
    return InputError(
        f"unknown {what} {word!r}{did_you_mean(word, names)} (known: {', '.join(names) or 'none'})"
    )


def check_keys(keys: Iterable[object], known: Collection[str], what: str = "key") -> None:
    for key in keys:
        if key not in known:
            raise unknown(what, key, known)
