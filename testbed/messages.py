"""Text from a user's code, made safe to store and to print."""

import re

LONGEST_REASON, LONGEST_TRACEBACK = 2_000, 20_000
# Control characters but tab and newline, and the surrogates that stand for a file name's undecodable bytes.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str, longest: int = LONGEST_REASON) -> str:
    r"""`text` as a plain string of at most `longest` characters, with what cannot be printed spelt out.

    >>> print(printable("caf\udce9.csv\x1b[2J"))
    caf\udce9.csv\x1b[2J
    >>> printable("a" * 500 + "z", 50)
    'aaaaaaaaaaaaaaaaaaa [cut short] aaaaaaaaaaaaaaaaaz'
    """
    short = _shortened("".join([text, ""]), longest)  # The class of a subclass may exist in one process only.
    return _shortened(_UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], short), longest)


def _shortened(text: str, longest: int) -> str:
    mark = " [cut short] "
    room = longest - len(mark)
    return text if len(text) <= longest else text[: room - room // 2] + mark + text[-(room // 2) :]
