"""What a scenario would read from a file, for `dro-testbed inspect`."""

import math
import warnings
from dataclasses import fields, replace
from typing import Any

import numpy as np

from scenarios.datasets import located
from scenarios.newsvendor import Newsvendor
from scenarios.reader import Options, Table, Target
from scenarios.reader.cells import Sheet
from scenarios.reader.formats import load_sheet
from scenarios.reader.measures import QUOTES, other_measures
from scenarios.reader.quotes import is_close
from scenarios.reader.read import table_in
from scenarios.reader.roles import is_quantity
from scenarios.returns import quote_for, simple_returns
from testbed.errors import InputError
from testbed.model.arrays import Array
from testbed.scenario import DataSummary
from testbed.settings import one_of
from testbed.tournament.spec.parse import scenario_entries

_READING = [option.name for option in fields(Options)]
_ASK = "Say which scenario is to read it: --scenario newsvendor for sales, or --scenario portfolio for prices"


def inspect_file(data: Any, scenario: Any = None, **settings: Any) -> DataSummary:
    """Read `data` as a scenario would, and say what was read. A file that it would refuse is refused.

    Without a `scenario`, the names and values must show one: prices are read as `portfolio` reads them, sales
    as `newsvendor` does, a table with a `target` as features, and any other as `custom` does.

    Args:
        data: A file's path, the name of a public data set, a DataFrame or an array.
        scenario: The scenario that is to read it, as a spec's `use` names it.
        **settings: The settings for reading a file, such as `columns` or `missing`, and `values` or `target`.
            With a `scenario`, any of its settings.

    Example:
        >>> print(inspect_file([[100.0], [110.0], [99.0]], values="prices").largest_move)
        +10.0% in "0", row 1
    """
    if scenario is not None:
        return _read_by(scenario, data, settings)
    for name in settings:
        one_of("a setting", name, [*_READING, "values", "target"])
    values, target = settings.pop("values", None), settings.pop("target", None)
    options = Options(**settings)
    data, credit = located(data)
    sheet = load_sheet(data, options, features=target is not None)
    if target is None and sheet.columns[-1].name.lower() in ("label", "target", "class"):
        target = sheet.columns[-1].name
    quote = (
        quote_for(values) if values is not None else None if target is not None else _quote(sheet, options)
    )
    wanted = None
    if target is not None:
        few = len(set(sheet.column("target", target).cells)) <= min(20, len(sheet.rows) / 2)
        wanted, quote = Target(target, categorical=few), None
    table = table_in(sheet, options, wanted, quote)
    table = table if credit is None else table.noted(credit)
    if quote in ("price", "return"):
        found = simple_returns(table, options, values).summary
        assert found is not None
        return found
    table = table.filled(options.missing)
    if quote == "quantity":
        table = table.noted("Read as demands, as newsvendor reads them.")
    elif wanted is None:
        table = table.noted(
            "Read as plain samples, as custom reads them. For another scenario, add --scenario."
        )
        if table.dates is not None:
            table = table.noted("These are not prices. If they are returns, set values.")
    return table.summary()


def _read_by(scenario: Any, data: Any, settings: dict[str, Any]) -> DataSummary:
    entry, *others = scenario_entries({"use": scenario, "data": data, **settings})
    if others:
        raise InputError(f"these settings give {len(others) + 1} scenarios: give each setting one value")
    if entry.plugin.cls is Newsvendor and set(settings) <= {*_READING, "costs", "prices"}:
        # The summary tells what max_demand must be, so it cannot wait for that setting, nor for the prices.
        table = Newsvendor.demands(
            data, Options(**{key: settings[key] for key in settings if key in _READING})
        )
        most = math.ceil(table.values.max())
        return table.noted(f"To play it, set costs, prices, and a max_demand of at least {most}.").summary()
    summary: DataSummary | None = entry.build().data_summary()
    if summary is None:
        raise InputError(f"{entry.label} does not say what it reads: it has no data_summary()")
    return summary


def _quote(sheet: Sheet, options: Options) -> str | None:
    """What the columns hold: "price", "quantity", or None for plain samples. A doubt is refused."""
    names = [column.name for column in sheet.columns]
    closes = any(map(is_close, names))
    sold = any(is_quantity(name) and "volume" not in name.lower() for name in names)
    sold |= options.missing == "zero" or options.repeated_dates == "sum"
    if closes != sold:
        return "price" if closes else "quantity"
    doubt = f"{sheet.source} may hold prices or sales. {_ASK}"
    if closes:
        raise InputError(doubt)
    plain, assets = _tried(sheet, options, None), _tried(sheet, options, "price")
    if isinstance(plain, InputError):
        if isinstance(assets, Table) and all(_price_like(column) for column in assets.values.T):
            return "price"
        raise InputError(f"{plain}. {_ASK}" if str(plain) != str(assets) else str(plain))
    undated = plain.dates is None and not any("order of" in note for note in plain.notes)
    if plain.percent.any() or np.mean(plain.values < 0) > 0.05:
        return None
    kinds = {
        _price_like(column) for column in plain.values.T if np.fmin.reduce(column) < np.fmax.reduce(column)
    }
    if kinds == {False} and not (undated and (plain.values % 1 > 0).any()):
        return "quantity"
    if undated:
        return None
    if kinds == {True} or (True in kinds and _shows_quotes(assets)):
        return "price"
    raise InputError(doubt)


def _tried(sheet: Sheet, options: Options, quote: str | None) -> Table | InputError:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return table_in(sheet, replace(options, missing_marks=options.missing_marks or ()), quote=quote)
        except InputError as error:
            return error


def _shows_quotes(assets: Table | InputError) -> bool:
    """Whether the values show several quotes of an asset, such as its high and its low."""
    return isinstance(assets, Table) and QUOTES in other_measures(assets.values).values()


def _price_like(column: Array) -> bool | None:
    """Whether a series wanders in small steps, and does not scatter; None if it is too short to tell."""
    known = column[~np.isnan(column)]
    logs = np.log(known[known > 0])
    if len(logs) < 2 or (len(logs) < 0.9 * len(known) and not (known % 1).any()):
        return False
    steps = np.diff(logs)
    move = np.median(np.abs(steps))
    if move < 0.15 and steps.var() <= (1 if len(logs) >= 40 else 0.5) * logs.var():
        return True
    if len(logs) >= 40 or move >= 0.15:
        return False
    return True if move < 0.05 and (known % 1).any() else None
