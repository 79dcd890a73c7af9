"""An asset's quotes, such as its open, high, low, close and volume, known by their names."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache

from testbed.errors import InputError
from testbed.settings import listing

_SPELLINGS = {
    "adjusted close": "adjclose adjustedclose closeadj closeadjusted adjusted adj adjprice adjustedprice",
    "close": "close closelast closeprice closingprice",
    "price": "price prc last lastprice pxlast settle",
    "return": "return returns ret totalreturn",
    "high": "high highprice adjhigh pxhigh askhi",
    "volume": "volume adjvolume pxvolume",
    "other": """open openprice adjopen pxopen openprc low lowprice adjlow pxlow bidlo vol openint openinterest
        dividends dividendamount divcash stocksplits splitfactor splitcoefficient capitalgains repaired change
        bid ask vwap turnover shrout retx""",
}
_QUOTES = {word: quote for quote, words in _SPELLINGS.items() for word in words.split()}
#: For each thing that a scenario can want of an asset, the quotes that give it, best first.
_WANTED = {"price": ("adjusted close", "close", "price"), "return": ("return",)}


def is_quote(name: str) -> bool:
    """Whether `name` is one of an asset's daily figures, such as its open or its volume, and no more."""
    asset, quote = _parts(name)
    return quote is not None and not asset


def is_close(name: str) -> bool:
    """Whether `name` is that of an asset's close, adjusted or not."""
    return _parts(name)[1] in ("adjusted close", "close")


def best_quote(names: Iterable[str], wanted: str = "price") -> str | None:
    """Of one asset's quotes, its adjusted close or else its close; or its return, if that is `wanted`."""
    found = {_parts(name)[1]: name for name in reversed(list(names))}
    return next((found[quote] for quote in _WANTED[wanted] if quote in found), None)


def spare_quotes(source: str, names: Sequence[str], wanted: str) -> set[str]:
    """The `names` to leave out, so that one quote is left of each asset. One asset alone is refused."""
    assets: dict[str, list[str]] = defaultdict(list)
    for name in names:
        asset, quote = _parts(name)
        if quote is not None:
            assets[asset].append(name)
    groups = {asset: group for asset, group in assets.items() if _belong_together(asset, group, wanted)}
    best = {asset: best_quote(group, wanted) for asset, group in groups.items()}
    for asset, group in groups.items():
        if len(groups) == 1 or best[asset] is None:
            price = best_quote(group)
            choice = f'columns = ["{best[asset] or price}"]' if best[asset] or price else "columns"
            raise InputError(
                f"{source}: {listing(group)} are quotes of one asset, not several assets. Give each asset a "
                f"column, or choose with {choice}"
                + (' and values = "prices"' if price and not best[asset] else "")
            )
    about_one = {
        name for name in names for asset in groups if f" {asset} " in f" {' '.join(words_of(name))} "
    }
    return about_one.union(*groups.values()) - set(best.values())


def _belong_together(asset: str, names: list[str], wanted: str) -> bool:
    # LOW and OPEN are also tickers, and "Low Beta" and "High Beta" are portfolios.
    telling = {*_WANTED["price"], "return", *(("high", "volume") if wanted == "price" and not asset else ())}
    return len(names) > 1 and any(_parts(name)[1] in telling for name in names)


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"^\d\. ", "", name))
    return re.findall(r"[^\W_]+", spaced.lower())


@lru_cache(maxsize=4096)
def _parts(name: str) -> tuple[str, str | None]:
    """The asset and the quote in a name such as "AAPL.Adjusted" or "Close_AAPL". Either may be absent."""
    words = words_of(name)
    for count in range(min(len(words), 3), 0, -1):
        for quote, asset in ((words[-count:], words[:-count]), (words[:count], words[count:])):
            if "".join(quote) in _QUOTES:
                return " ".join(asset), _QUOTES["".join(quote)]
    return " ".join(words), None
