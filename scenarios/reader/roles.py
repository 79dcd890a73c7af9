"""What a column's name says of its part in a table of sales or of assets."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from scenarios.reader.cells import Column
from scenarios.reader.quotes import words_of


def _any_of(words: str) -> str:
    return f"(?:{'|'.join(words.split())})"


_SUFFIX = _any_of("id code name nbr no nr num number nummer key ref symbol description desc")
#: For each kind of key, the patterns of its whole name without spaces, the most telling first.
_KEYS = {
    "item": (
        _any_of(
            """item sku product article artikel produkt produit producto articulo prodotto produto material
            part plu upc ean gtin asin barcode stockcode ticker tic symbol asset security instrument permno
            gvkey cusip isin sedol ric firm company fund coin pair"""
        )
        + f"{_SUFFIX}?",
        _any_of("dept department family stock series unique") + f"{_SUFFIX}?",
        _any_of("id code name description bezeichnung"),
    ),
    "place": (
        _any_of("store shop branch outlet location site warehouse depot filiale magasin tienda negozio loja")
        + f"{_SUFFIX}?",
    ),
}
_COUNTS = re.compile(
    _any_of("qty quantity quantities units sold demand menge anzahl absatz quantite cantidad quantita aantal")
)
#: These may count money as well as units.
_SALES = re.compile(_any_of("sales? orders count volume verkauf ventes ventas vendite vendas"))
_QUALIFIERS = re.compile(_any_of("daily weekly monthly total net unit items? of number"))
_OTHER_MEASURES = re.compile(
    _any_of(
        """prices? preis prix precio prezzo costs? revenue turnover umsatz amount value profit margin tax vat
        discount markdown (on)?promo(tion)?s? holidays? weekend weekday temp(erature)? rain(fall)? weather cpi
        unemployment stock inventory hand forecast returned customers footfall usd eur gbp"""
    )
)
_TRANSACTIONS = re.compile(
    _any_of("receipt invoice order transaction ticket customer client cashier till payment bon beleg")
)


@lru_cache(maxsize=4096)
def _words(name: str) -> tuple[str, ...]:
    return tuple(words_of(re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", name))))


def _has(pattern: re.Pattern[str], name: str) -> bool:
    return any(map(pattern.fullmatch, _words(name)))


def key_kind(name: str) -> tuple[str, int] | None:
    """Whether `name` is that of an "item" or a "place", and how surely: 0 is the surest."""
    joined = "".join(_words(name))
    for kind, patterns in _KEYS.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, joined):
                return kind, rank
    return None


def is_quantity(name: str) -> bool:
    """Whether `name` is like "Qty" or "Weekly_Sales", and unlike "Sales price"."""
    coded = _has(re.compile("id|code|date|rep|channel|region|type"), name)
    return (_has(_COUNTS, name) or _has(_SALES, name)) and not coded and not is_other_measure(name)


def is_other_measure(name: str) -> bool:
    """Whether `name` is that of a figure which stands beside a quantity, such as its price."""
    return _has(_OTHER_MEASURES, name)


def is_transaction(name: str) -> bool:
    """Whether `name` tells of a purchase, such as its receipt, and not of what was bought."""
    return _has(_TRANSACTIONS, name) and not is_quantity(name)


def quantities(columns: Sequence[Column]) -> list[Column]:
    """The columns that are named as quantities. Units are preferred to sales, which may be money."""
    named = [column for column in columns if is_quantity(column.name)]
    return [column for column in named if _has(_COUNTS, column.name)] or named


def beside_demands(columns: Sequence[Column]) -> list[Column]:
    """Those of a wide table's `columns` whose names show that they are no item's demand."""

    def only(name: str, *patterns: re.Pattern[str]) -> bool:
        words = _words(name)
        return bool(words) and all(any(p.fullmatch(word) for p in (*patterns, _QUALIFIERS)) for word in words)

    named = [column for column in columns if is_quantity(column.name)]
    totals = [column for column in named if _words(column.name)[0] == "total"]
    if named != totals and all(only(column.name, _COUNTS, _SALES) for column in named):
        kept = quantities([column for column in named if column not in totals])
        return [column for column in columns if column not in kept]
    spare = [
        column
        for column in columns
        if column.name.lower() in ("total", "grand total", "sum")
        or (is_other_measure(column.name) and (named or only(column.name, _OTHER_MEASURES)))
        or (key_kind(column.name) and len(set(column.cells)) == 1)
    ]
    return spare if len(spare) < len(columns) else []
