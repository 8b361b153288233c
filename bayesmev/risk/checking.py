"""A fit against its own record: the storms that it expects at some levels, and those seen.

It is a posterior predictive check (Gelman, Meng and Stern 1996). The fit has seen these data, so
the check is lenient, and a failure is serious.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from bayesmev._core import advice
from bayesmev._core.display import listed
from bayesmev._core.errors import InputError
from bayesmev._core.tuning import CHECK_ALARM
from bayesmev.margins.scenario import Scenario
from bayesmev.records.record import Record, survival_ranks
from bayesmev.risk.chances import Chance
from bayesmev.risk.context import Doubt
from bayesmev.risk.events.expressions import Column
from bayesmev.risk.events.predicates import All, Comparison, Points, Predicate
from bayesmev.risk.predictive import Predictive

# How many storms passed each level. A variable alone is also checked at its largest two.
RUNGS, LARGEST = (4, 10, 25), (1, 2)
MOST_PAIRS = 6
COLUMNS = ["event", "seen", "expected", "lower", "upper", "passed", "variables"]


def variables_of(record: Record, singles: int | None, pairs: int) -> Iterator[tuple[str, ...]]:
    """The first few by themselves, and the pairs that are most often high together."""
    yield from ((name,) for name in record.names[:singles])
    high = 1.0 * (record.ranks < 0.05)
    together = high.T @ high
    ranked = sorted(combinations(range(len(record.names)), 2), key=lambda pair: -together[pair])
    yield from ((record.names[i], record.names[j]) for i, j in ranked[:pairs])


def beyond(record: Record, name: str, level: float) -> Predicate:
    """Rounded to a thousandth of the column's spread, which no datum changes.

    Near a limit it has more digits, and on one the event is that of reaching it.
    """
    high, spread = name not in record.lower, np.nanstd(record.column(name))
    room = abs(record.limits.get(name, (-np.inf, np.inf))[high] - level)
    if not room:
        return Comparison(Column(name), level, high, strict=False)
    digits = 3 - int(np.floor(np.log10(min(spread, room))))
    return Comparison(Column(name), round(level, digits), high)


def count_band(means: np.ndarray, tail: float) -> tuple[int, int]:
    """Of a Poisson count, mixed over some draws of its mean."""
    counts = np.arange(int(min(3 * np.quantile(means, 1 - tail / 2) + 20, 10**5)))
    lower, upper = np.searchsorted(
        special.pdtr(counts[:, None], means).mean(axis=1), [tail, 1 - tail]
    )
    return int(lower), int(upper)


def _events(record: Record, names: tuple[str, ...]) -> Iterator[Predicate]:
    """At equal ranks, each just below a storm's peak; or in rounded data, between two values."""
    y = np.column_stack([record.oriented(name) for name in names])
    seen, rarity = ~np.isnan(y).any(axis=1), np.full(len(y), -np.inf)
    if seen.sum() < 10:
        return
    ranks = -survival_ranks(y[seen])
    rarity[seen], gap = ranks.min(axis=1), record.storms.gap(names)
    for rung in (*LARGEST * (len(names) == 1), *RUNGS):
        # The highest level that so many storms passed. At low ones they run together.
        levels = np.unique(rarity[seen & (rarity > (-0.3 if gap else -0.6))])[::-1]
        levels = np.append(levels[:200], levels[200 :: 1 + len(levels) // 400])
        counts = (record.storms.starts(np.flatnonzero(rarity >= x), gap).sum() for x in levels)
        if (
            level := next((x for x, n in zip(levels, counts, strict=True) if n >= rung), None)
        ) is None:
            return
        parts = []
        for name, values, rank in zip(names, y[seen].T, ranks.T, strict=True):
            least, top = values[rank >= level].min(), np.sort(values)[-max(len(values) // 20, 20) :]
            steps = np.diff(np.unique(top))
            rounded = len(steps) and len(steps) < 0.9 * len(top) - 1
            less = max(steps.min() / 2 if rounded else 0, values.std() / 1000)
            # A spread that floods set would step over all the low flows.
            sign, ends = 1 - 2 * (name in record.lower), record.limits.get(name, (-np.inf, np.inf))
            if np.isfinite(ends[sign > 0]) and (values < least).any():
                less = min(less, (least - values[values < least].max()) / 2)
            if least - less < values.min():
                return
            parts.append(beyond(record, name, sign * (least - less)))
        yield All(parts)


def check(
    predictive: Predictive, of_bounds: Callable[..., np.ndarray | float] | None = None
) -> tuple[pd.DataFrame, list[Doubt]]:
    record = predictive.context.record
    if record is None or not predictive.context.margins.each:
        raise InputError("This fit holds no rows in the data's units to be checked against.")
    rows = {}
    for names in variables_of(record, None, MOST_PAIRS):
        columns = {name: record.column(name) for name in names}
        seen, rarest = ~np.isnan(sum(columns.values())), None
        asked = predictive.under(Scenario(recorded=names)).thinned()
        for event in _events(record, names):
            try:
                asked.check(read := asked.context.event(event))
            except InputError:
                continue
            chance, gap = Chance(asked.models, read).draws(), record.storms.gap(names)
            rarest = rarest or read
            durations = asked.durations(read, rarest) if gap else None
            means = seen.sum() * chance / (durations(chance) if durations else 1)
            if of_bounds and len(names) == 1:
                (level,) = (leaf.level for leaf in event.leaves() if isinstance(leaf, Comparison))
                more = np.mean(of_bounds(predictive, names[0], level))
                means = means * max(1 + more / means.mean(), 0.01) if more else means
            inside = np.flatnonzero(event.holds(Points(columns)) & seen)
            text = " and ".join(map(repr, event.leaves()))
            rows[text] = names, int(record.storms.starts(inside, gap).sum()), means
    if not rows:
        raise InputError("This fit cannot speak of any of the record's largest storms.")
    return judged(rows, predictive.context.in_blocks)


def judged(
    rows: Mapping[str, tuple[tuple[str, ...], int, np.ndarray]], maxima: bool
) -> tuple[pd.DataFrame, list[Doubt]]:
    """From each event's variables, the storms seen, and the draws of those expected."""
    tail, table = min(0.025, CHECK_ALARM / len(rows)), []
    for text, (names, storms, means) in rows.items():
        lower, upper = count_band(means, tail)
        table.append([text, storms, means.mean(), lower, upper, lower <= storms <= upper, names])
    found = pd.DataFrame(table, columns=COLUMNS)
    return found[COLUMNS[:-1]], _doubts(found[~found["passed"]], maxima)


def _doubts(failed: pd.DataFrame, maxima: bool) -> list[Doubt]:
    """One for each set of variables, from its worst event."""
    worst = failed.assign(off=-np.abs(np.log(failed["seen"] / failed["expected"].clip(1e-9))))
    return [
        Doubt(
            row.variables,
            f"The fit fails its check: the record has {row.seen} storm{'s' * (row.seen != 1)} with "
            f"{row.event}, where it expects {row.expected:.2g} ({row.lower} to {row.upper}). "
            f"{_cause(row.variables, row.seen > row.upper, maxima)}",
        )
        for row in worst.sort_values("off").drop_duplicates("variables").itertuples()
    ]


def _cause(names: tuple[str, ...], too_low: bool, maxima: bool) -> str:
    what = listed([repr(name) for name in names])
    remedy = advice.HIGHER_DEPENDENCE if len(names) > 1 else advice.HIGHER_TAIL
    # Maxima have no threshold to raise.
    said = advice.GO_BY_THE_RECORD if maxima else remedy
    said = f"{advice.POPULATIONS} {said}" if too_low else said
    if len(names) > 1:
        how = "understates" if too_low else "overstates"
        return (
            f"So it {how} how often {what} are extreme together. Their dependence probably "
            f"changes with the level, the season or the kind of storm. {said}"
        )
    if too_low:
        return (
            f"So it understates the extremes of {what}. The largest storms may be of another kind, "
            f"or recording errors. {said}"
        )
    return f"So it overstates the extremes of {what}, whose tail may shorten. {said}"
