"""Reading the user's thresholds, and choosing them automatically."""

import numpy as np

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.tuning import MOST_MISFIT, MOST_TAIL_SHARE, TAIL_STORMS
from bayesmev._core.types import PerColumn
from bayesmev.margins import gpd
from bayesmev.margins.gpd_fit import fit_tail
from bayesmev.records.record import Record

LEAST_EXCEEDANCES = 10
# The automatic rules, by how many times ``automatic_count`` they leave.
RULES = {"auto": 1, "generous": 2}


def read_thresholds(
    record: Record,
    thresholds: PerColumn,
    quantile: PerColumn,
    default: PerColumn = None,
    argument: str = "quantile",
) -> np.ndarray:
    """Thresholds for the oriented columns, from levels, quantiles or one of the ``RULES``."""
    if thresholds is not None and quantile is not None:
        raise InputError(f"Give thresholds= or {argument}=, not both.")
    if thresholds is not None and is_automatic(thresholds):
        thresholds, quantile = None, thresholds
    names, found = record.names, []
    if thresholds is not None:
        levels = zip(names, checks.per_column(thresholds, names, "thresholds"), strict=True)
        return record.signs * [checks.number(x, f"The threshold of {n!r}") for n, x in levels]
    quantiles = checks.per_column(default if quantile is None else quantile, names, argument)
    for name, share in zip(names, quantiles, strict=True):
        y = record.oriented(name)
        y = y[~np.isnan(y)]
        if isinstance(share, str) and share in RULES:
            share = automatic_quantile(y, record.storm_size(name), RULES[share])
        found.append(np.quantile(y, checks.fraction(share, argument), overwrite_input=True))
    return np.fmax(found, record.storm_thresholds) if is_automatic(quantile) else np.array(found)


def is_automatic(given: object) -> bool:
    return given is None or (isinstance(given, str) and given in RULES)


def is_default(given: object) -> bool:
    return given is None or (isinstance(given, str) and given == "auto")


def require_exceedances(
    name: str, y: np.ndarray, threshold: float, sign: int, least: int = LEAST_EXCEEDANCES
) -> int:
    count = int(np.count_nonzero(y > threshold))
    if count < least:
        side, end = ("above", "maximum") if sign > 0 else ("below", "minimum")
        raise InputError(
            f"Column {name!r} has too few exceedances: {count} values {side} its threshold "
            f"{sign * threshold:g} (its {end} is {sign * np.nanmax(y):g}), and at least {least} "
            "are needed. Choose a less extreme threshold, or use a longer record."
        )
    return count


def automatic_quantile(y: np.ndarray, storm_size: float = 1.0, times: int = 1) -> float:
    """The quantile that leaves ``times`` the ``automatic_count``, raised if the tail misfits there.

    The test has little power against the slow drift that biases extrapolation, so passing it is
    never a reason to go lower.
    """
    usual = automatic_count(max(len(y), 30), storm_size)
    count = max(usual, min(times * usual, MOST_TAIL_SHARE * len(y)))
    fewer = [0.7 * count, usual] if count > usual else []
    fewer += [usual * cut for cut in (0.7, 0.5, 0.35)]
    shares = [
        1 - tried / len(y)
        for tried in (count, *fewer)
        if tried == count or tried >= 30 * storm_size
    ]
    thresholds = np.quantile(y, np.maximum(shares, 0.01))
    top = np.sort(y[y >= thresholds[0]])
    passing = (
        q
        for q, u in zip(shares, thresholds, strict=True)
        if _anderson_darling(top, u) < MOST_MISFIT * storm_size
    )
    return max(next(passing, 1 - usual / len(y)), 0.01)


def _anderson_darling(ordered: np.ndarray, threshold: float) -> float:
    excess = ordered[ordered > threshold] - threshold
    levels, first, ties = np.unique(excess, return_index=True, return_counts=True)
    if len(levels) < LEAST_EXCEEDANCES:
        return np.inf
    size = len(excess)
    # Rounded values are spread evenly over their rounding cell, or ties alone would fail the test.
    within = (np.arange(size) - np.repeat(first, ties) + 0.5) / np.repeat(ties, ties)
    cell = min(np.diff(levels).min(), levels[0]) if len(levels) < 0.9 * size else 0.0
    excess = excess - cell * (1 - within)
    exponential = np.clip(gpd.reduced(excess, *fit_tail(excess)), 1e-9, 30)
    weights = 2 * np.arange(size) + 1
    return float(-size - np.mean(weights * (np.log(-np.expm1(-exponential)) - exponential[::-1])))


def automatic_count(n_rows: int, storm_size: float = 1.0) -> int:
    """How many rows a dependence model should see: ``3 sqrt(n)``, at most a fifth of them.

    The count grows and its share shrinks, so that both variance and bias fall with ``n``. Both
    ``n`` and the count are in storms, of ``storm_size`` rows each.
    """
    return int(
        max(min(TAIL_STORMS * np.sqrt(n_rows * storm_size), n_rows / 5), min(15, n_rows / 2))
    )


def nearby_quantiles(share: float) -> list[float]:
    """Quantiles that leave from four times to a quarter of this share of exceedances."""
    return [
        1 - float(f"{share:.2g}") * times for times in (4, 2, 1, 0.5, 0.25) if share * times <= 0.62
    ]
