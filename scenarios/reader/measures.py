"""Tell an asset's price from its other measures, such as its open or its volume, by the values alone."""

from itertools import combinations

import numpy as np

from scenarios.reader.table import Table
from testbed.errors import InputError
from testbed.model.arrays import Array
from testbed.settings import listing

FEWEST_ROWS = 20
#: An asset's measures stand within this many columns of each other.
_NEAR = 8
QUOTES = "would be further quotes of one asset"


def refuse_other_measures(table: Table) -> None:
    """Refuse a `table` of prices that holds other measures of its assets, and name the prices."""
    spare = other_measures(table.values)
    if not spare:
        return
    prices = [name for index, name in enumerate(table.columns) if index not in spare]
    index = min(spare)
    names = listing([table.columns[i] for i in sorted(spare) if spare[i] == spare[index]])
    raise InputError(
        f"{table.source}: by their values, not all columns are assets: {names} {spare[index]}. Take each "
        f"asset's close alone, with columns = [{listing(prices, len(prices))}]"
    )


def only_price(values: Array) -> int | None:
    """Which of one asset's measures (k, d), in date order, is its close, if the values leave no doubt."""
    left = set(range(values.shape[1])) - set(other_measures(values))
    return left.pop() if len(left) == 1 else None


def other_measures(values: Array) -> dict[int, str]:
    """The columns of `values` (k, d) that are not an asset's close, each with a phrase that says why."""
    values = values[-500:]
    if len(values) < FEWEST_ROWS or values.shape[1] < 2:
        return {}
    logs = np.log(np.where(values > 0, values, np.nan))
    steps = [column[~np.isnan(column)] for column in np.diff(logs, axis=0).T]
    moves = np.array([np.median(np.abs(step)) if len(step) >= FEWEST_ROWS / 2 else np.nan for step in steps])
    positive = (values <= 0).mean(axis=0) < 0.05
    calm = [move for move, full in zip(moves, positive, strict=True) if full and 0 < move < 0.1]
    if not calm:
        return {}
    spare = {}
    for index, column in enumerate(values.T):
        if len(set(column[column < 0])) > 3 or (column == 0).mean() > 0.8:
            spare[index] = "would be no price, being often 0 or less, as a change or a dividend is"
        elif _jumps(column, steps[index], moves[index], min(calm)):
            spare[index] = "would jump about, like a volume and unlike a price"
    prices = [i for i in np.flatnonzero(positive & (moves > 0)).tolist() if i not in spare]
    for group in _same_asset(values, logs, moves, prices):
        close = _close(logs, moves, group[:_NEAR])
        spare |= {i: QUOTES for i in group if i != close}
    return spare if len(spare) < values.shape[1] else {}


def _jumps(column: Array, steps: Array, move: float, calmest: float) -> bool:
    """Whether a series moves far more than the `calmest` price, and is a large count or keeps coming back."""
    if not move > max(0.04, 3 * calmest):
        return False
    counted = not (column % 1 > 0).any() and np.nanmedian(column) >= 1000
    reverts = steps[1:] @ steps[:-1] < -max(0.2, 1.5 / len(steps) ** 0.5) * (steps @ steps)
    return bool((counted and move > 0.1) or (reverts and move > 0.06) or move > max(0.3, 10 * calmest))


def _same_asset(values: Array, logs: Array, moves: Array, prices: list[int]) -> list[list[int]]:
    """The groups of `prices` that are quotes of one asset."""
    links: list[set[int]] = []
    copies: list[set[int]] = []
    for place, first in enumerate(prices):
        after = prices[place + 1 : place + _NEAR]
        copies += [{first, i} for i in after if _is_multiple(values[:, [first, i]])]
        near = [i for i in after if _gap(logs[:, i], logs[:, first]) < 6 * min(moves[first], 0.07)]
        links += [
            {first, i} for i in near if _opens(*logs[:, [first, i]].T) or _opens(*logs[:, [i, first]].T)
        ]
        for pair in combinations([first, *near], 2) if len(near) > 1 else ():
            inside = [i for i in (first, *near) if i not in pair and _lies_between(*logs[:, [i, *pair]].T)]
            if any(_is_bar(logs[:, [*pair, i]]) for i in inside):
                links.append({*pair, *inside})
    groups: list[set[int]] = []
    for link in links + copies:
        touching = [group for group in groups if group & link]
        groups = [group for group in groups if not group & link] + [link.union(*touching)]
    return [sorted(group) for group in groups]


def _gap(first: Array, second: Array) -> float:
    """The mean distance between two series, where both are known."""
    distances = np.abs(first - second)
    known = distances[~np.isnan(distances)]
    return float(known.mean()) if len(known) >= FEWEST_ROWS / 2 else np.inf


def _opens(first: Array, second: Array) -> bool:
    """Whether `first` takes up where `second` left off a row before, as an open follows a close."""
    overnight = _gap(first[1:], second[:-1])
    sure = 0.9 - 2.2 / len(first) ** 0.5  # Over few rows, two assets can seem to take turns.
    return overnight < sure * min(_gap(second[1:], second[:-1]), 0.75 * _gap(second[1:], first[:-1]))


def _is_multiple(pair: Array) -> bool:
    """Whether two series mostly keep their ratio, but for rounding, as a price and its adjustment do."""
    pair = pair[(pair > 0).all(axis=1)]
    steps = np.diff(np.log(pair), axis=0)
    moving = (steps != 0).any(axis=1)
    apart = np.abs(steps[:, 0] - steps[:, 1])[moving]
    if len(apart) < FEWEST_ROWS / 2 or np.median(apart) > 0.2 * np.median(np.abs(steps[moving])):
        return False
    units = [next((10.0**-d for d in range(7) if (column.round(d) == column).all()), 0) for column in pair.T]
    return bool((apart <= (units / pair[1:][moving]).sum(axis=1) + 1e-6).mean() > 0.85)


def _lies_between(values: Array, first: Array, second: Array) -> bool:
    """Whether one of two series is the high of `values` and the other the low, but for a few bad rows."""
    known = ~np.isnan(values + first + second)
    if known.sum() < FEWEST_ROWS:
        return False
    low, high = sorted((first[known], second[known]), key=np.mean)
    return bool(
        ((low <= values[known]) & (values[known] <= high)).mean() > 0.97 and (low < high).mean() > 0.5
    )


def _is_bar(logs: Array) -> bool:
    """Whether the third series moves with the two around it, and yet jumps about between them.

    Assets at like prices need not move together, and points on a curve of yields keep their places.
    """
    logs = logs[~np.isnan(logs).any(axis=1)]
    steps, width = np.diff(logs, axis=0), np.abs(logs[:, 0] - logs[:, 1])
    if not steps.std(axis=0).all() or np.asarray(np.corrcoef(steps.T))[2, :2].min() < 0.3:
        return False
    if len(width) < 40 and np.diff(width).var() < 1.2 * width.var():
        return False  # The gap between two assets drifts, and in so few rows a third can stay within it.
    places = (np.abs(logs[:, 2] - logs[:, 0])[width > 0] / width[width > 0]).clip(0, 1)
    return bool(np.diff(places).std() > max(places.std(), 0.05))


def _close(logs: Array, moves: Array, group: list[int]) -> int:
    """Of one asset's quotes, the adjusted close, or else the close, which best foretells the next row."""
    ends = {
        i
        for i, j, k in ((i, j, k) for i in group for j in group for k in group if len({i, j, k}) == 3)
        if _lies_between(*logs[:, [k, i, j]].T) or _lies_between(*logs[:, [k, j, i]].T)
    }
    steps = np.diff(logs, axis=0)
    inner = [i for i in group if i not in ends] or group

    def lead(i: int) -> float:
        """How far the others' next values are from it, whatever their levels."""
        return sum(_spread(logs[1:, j] - logs[:-1, i]) for j in group)

    # An adjusted close can lie outside the day's range, and so be taken for an end of it.
    latest = min(group, key=lead) if len(inner) == 1 and len(group) > 3 else min(inner, key=lead)
    twins = [i for i in group if np.nanmedian(np.abs(steps[:, i] - steps[:, latest])) < 0.2 * moves[latest]]
    level = min(float(np.nanmedian(logs[:, i])) for i in twins)
    twins = [i for i in twins if np.nanmedian(logs[:, i]) < level + np.log(1000)]  # Not the market value.
    largest = {i: np.nanmax(np.abs(steps[:, i])) for i in twins}
    twins = [i for i in twins if largest[i] < min(largest.values()) + 0.1]  # Not one with a split in it.
    return max(twins, key=lambda i: round(float(np.nansum(steps[:, i])), 3))  # Dividends add to the return.


def _spread(values: Array) -> float:
    return float(np.nanmedian(np.abs(values - np.nanmedian(values))))
