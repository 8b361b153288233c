"""Waiting times, and the dependence that they show for all ordered pairs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError, announce
from bayesmev._core.numerics.parameters import chunks
from bayesmev._core.parallel import run_all
from bayesmev._core.types import Data, Executor, Lower, PerColumn
from bayesmev.diagnostics.waiting.crossings import Passages
from bayesmev.diagnostics.waiting.distances import DISTANCES, SHORT_NAMES
from bayesmev.records.record import Record

LEAST_WAITS = 5
NO_SHIFT = np.zeros(1, dtype=int)
NUMBERS = ("gamma", "lower", "upper", "p_value", "lag", "mean_wait", "mean_passage")


def passages(
    data: Data | Record,
    quantile: PerColumn = None,
    *,
    thresholds: PerColumn = None,
    low_quantile: PerColumn = 0.5,
    lower: Lower = None,
    max_gap: int = 0,
    unit: str | None = None,
) -> dict[str, pd.Series]:
    """Each series' passage times ``V``, indexed by its upcrossings.

    A passage starts at or below the low threshold and ends on reaching the high one. The arguments
    are those of :func:`dependence`.

    Examples
    --------
    >>> bm.waiting.passages(pd.Series([0, 1, 1, 9, 9, 0, 9], name="x"), thresholds=9)["x"].to_dict()
    {3: 3.0, 6: 1.0}
    """
    record = Passages.of(data, quantile, thresholds, low_quantile, lower, max_gap, unit)
    announce(record.notes)
    return {
        name: record.labelled(crossings.ends, record.durations(name), name)
        for name, crossings in record.crossings.items()
    }


def waits(
    data: Data | Record,
    source: str,
    target: str,
    quantile: PerColumn = None,
    *,
    thresholds: PerColumn = None,
    low_quantile: PerColumn = 0.5,
    lower: Lower = None,
    simultaneous: bool = False,
    max_gap: int = 0,
    unit: str | None = None,
) -> pd.Series:
    """The waits ``Z`` from an upcrossing of the source to the target's next, indexed by their ends.

    After each wait, the clock restarts at the source's next upcrossing. The other arguments are
    those of :func:`dependence`.

    Examples
    --------
    >>> river = pd.DataFrame({"up": [0, 9, 0, 0, 0, 9, 0, 0], "down": [0, 0, 0, 9, 0, 0, 9, 0]})
    >>> bm.waiting.waits(river, "up", "down", thresholds=9).tolist()
    [2.0, 1.0]
    """
    record = Passages.of(data, quantile, thresholds, low_quantile, lower, max_gap, unit)
    source, target = checks.columns([source, target], record.table.names)
    announce(record.notes)
    to_source = record.crossings[source].steps_to_next(len(record.time))
    found = record.waits(to_source, target, NO_SHIFT, simultaneous)[0]
    ended = ~np.isnan(found)
    return record.labelled(
        record.crossings[target].ends[ended], found[ended], f"{source} to {target}"
    )


def half_sample_mode(values: np.ndarray) -> float:
    """The centre of the densest part (Bickel and Frühwirth 2006); chance waits do not move it."""
    values = np.sort(values)
    while len(values) > 2:
        half = len(values) // 2 + 1
        start = np.argmin(values[half - 1 :] - values[: len(values) - half + 1])
        values = values[start : start + half]
    return float(values.mean())


def welch(v: np.ndarray, z: np.ndarray) -> float:
    parts, sizes = (
        np.array([v.var(ddof=1) / len(v), z.var(ddof=1) / len(z)]),
        np.array([len(v), len(z)]),
    )
    if not parts.sum():
        return float(v[0] == z[0])
    df = parts.sum() ** 2 / (parts**2 / (sizes - 1)).sum()
    return float(2 * special.stdtr(df, -abs(v.mean() - z.mean()) / np.sqrt(parts.sum())))


@dataclass(frozen=True)
class _FromSource:
    record: Passages
    metric: str
    test: str
    simultaneous: bool
    n_shifts: int
    n_boot: int
    seed: int

    def __call__(self, source: str) -> list[dict[str, Any]]:
        to_source = self.record.crossings[source].steps_to_next(len(self.record.time))
        return [self._pair(source, target, to_source) for target in self.record.table.names]

    def _pair(self, source: str, target: str, to_source: np.ndarray) -> dict[str, Any]:
        if source == target:
            return {"n_waits": 0, "status": "same series"}
        record, distance = self.record, DISTANCES[self.metric]
        v, z = (
            record.durations(target),
            record.waits(to_source, target, NO_SHIFT, self.simultaneous)[0],
        )
        z = z[~np.isnan(z)]
        if len(z) < LEAST_WAITS:
            return {"n_waits": len(z), "status": "too few waits"}
        names, bandwidth = sorted(record.table.names), float(v.std() or v.mean())
        rng = np.random.default_rng([self.seed, names.index(source), names.index(target)])
        gamma = float(distance(v[None], z[None], bandwidth)[0])
        sizes = [part.stop - part.start for part in chunks(self.n_boot, len(v), 50_000)]
        resampled = [
            distance(rng.choice(v, (n, len(v))), rng.choice(z, (n, len(z))), bandwidth)
            for n in sizes
        ]
        lower, upper = np.quantile(np.concatenate(resampled), [0.025, 0.975])
        p_value = (
            welch(v, z)
            if self.test == "welch"
            else self._shifted(gamma, v, target, to_source, bandwidth, rng)
        )
        found = (
            gamma,
            min(lower, gamma),
            max(upper, gamma),
            p_value,
            half_sample_mode(z),
            z.mean(),
            v.mean(),
        )
        return {**dict(zip(NUMBERS, found, strict=True)), "n_waits": len(z), "status": "ok"}

    def _shifted(
        self,
        gamma: float,
        v: np.ndarray,
        target: str,
        to_source: np.ndarray,
        bandwidth: float,
        rng: np.random.Generator,
    ) -> float:
        """How often the source, shifted round in time, gives a distance as large."""
        size = len(self.record.time)
        shifts, larger, total = rng.integers(size // 50 + 1, size - size // 50, self.n_shifts), 1, 1
        for part in chunks(len(shifts), len(v), 50_000):
            z = self.record.waits(to_source, target, shifts[part], self.simultaneous)
            usable = (~np.isnan(z)).sum(axis=1) >= LEAST_WAITS
            null = DISTANCES[self.metric](v[None], z, bandwidth)[usable]
            larger, total = larger + int(np.sum(null >= gamma * (1 - 1e-9))), total + len(null)
        return larger / total


def _false_discovery(p_values: np.ndarray) -> np.ndarray:
    from scipy.stats import false_discovery_control

    adjusted, tested = p_values.copy(), ~np.isnan(p_values)
    if tested.any():
        adjusted[tested] = false_discovery_control(p_values[tested])
    return adjusted


def dependence(
    data: Data | Record,
    quantile: PerColumn = None,
    metric: str = "mean",
    *,
    thresholds: PerColumn = None,
    low_quantile: PerColumn = 0.5,
    lower: Lower = None,
    test: str = "shift",
    simultaneous: bool = False,
    max_gap: int = 0,
    unit: str | None = None,
    n_shifts: int = 999,
    n_boot: int = 400,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """How far an extreme in one series changes the wait for one in another (Johndrow and Wolpert).

    ``gamma`` is a distance between the target's own passage times and the waits from the source.

    Parameters
    ----------
    data : DataFrame, xarray object or array
    quantile, thresholds : float or mapping, optional
        The high thresholds; by default the 0.99 quantile.
    metric : {"mean", "anderson_darling", "kolmogorov_smirnov", "mmd"}
        ``"ad"`` and ``"ks"`` are short forms. The kernel's bandwidth is the sd of the passages.
    low_quantile : float or mapping
    lower : str, list of str or True, optional
        The series whose low values are the extreme ones.
    test : {"shift", "welch"}
        Shifting the source round in time holds its level; Welch's test is conservative.
    simultaneous : bool
        Count a simultaneous upcrossing as a wait of zero, for coarsely sampled data.
    max_gap : int
        Bridge holes of up to this many time steps.
    unit : {"days", "hours", "minutes", "seconds"}, optional
        By default the one that suits the time index, or steps if there is none.
    n_shifts, n_boot : int
    random_seed, executor, progressbar : optional

    Returns
    -------
    xarray.Dataset
        Over (``source``, ``target``): ``gamma`` with its bootstrap interval ``lower`` and
        ``upper``, ``p_value``, ``q_value`` (Benjamini and Hochberg 1995), the typical ``lag``,
        ``mean_wait``, ``mean_passage``, ``n_waits`` and ``status``. Where ``status`` is not
        ``"ok"`` the numbers are NaN.

    Examples
    --------
    >>> flow = np.random.default_rng(1).normal(size=5003)
    >>> river = pd.DataFrame({"up": flow[3:], "down": flow[:-3]})
    >>> found = bm.waiting.dependence(river, random_seed=1).sel(source="up", target="down")
    >>> found["lag"].item(), found["p_value"].item() < 0.01
    (3.0, True)
    """
    record = Passages.of(data, quantile, thresholds, low_quantile, lower, max_gap, unit)
    names = list(record.table.names)
    if len(names) < 2:
        raise InputError("Waiting-time dependence needs at least 2 columns.")
    metric = checks.one_of(metric, [*DISTANCES, *SHORT_NAMES], "metric")
    work = _FromSource(
        record,
        SHORT_NAMES.get(metric, metric),
        checks.one_of(test, ["shift", "welch"], "test"),
        bool(simultaneous),
        checks.count(n_shifts, "n_shifts", 19, 10**6),
        checks.count(n_boot, "n_boot", 10, 10**6),
        checks.seed_integer(random_seed),
    )
    found = run_all(work, names, executor=executor, label="Waiting times", progressbar=progressbar)
    keys = (*NUMBERS, "n_waits", "status")
    arrays = {
        key: np.array([[pair.get(key, np.nan) for pair in row] for row in found]) for key in keys
    }
    arrays["q_value"] = _false_discovery(arrays["p_value"])
    notes, short = list(record.notes), np.argwhere(arrays["status"] == "too few waits")
    if len(short):
        notes.append(
            f"{len(short)} pairs, such as {names[short[0, 0]]!r} to {names[short[0, 1]]!r}, have "
            f"too few waits (under {LEAST_WAITS}) and are NaN. Use a lower quantile, or max_gap= "
            "to bridge holes."
        )
    attrs = {
        "metric": work.metric,
        "test": work.test,
        "unit": record.unit,
        "warnings": list(announce(notes)),
    }
    coords = {"source": names, "target": names}
    return xr.Dataset({key: (tuple(coords), value) for key, value in arrays.items()}, coords, attrs)
