"""Fitting and ranking every pair or triple of columns."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce
from bayesmev._core.parallel import run_all
from bayesmev._core.types import Columns, Data, Executor, Lower
from bayesmev.families import make_family
from bayesmev.fits.mle import fit_mle
from bayesmev.fits.samples.angular import RadialExcesses
from bayesmev.fits.samples.base import Sample
from bayesmev.fits.samples.threshold_excesses import ThresholdExcesses
from bayesmev.records.frames import as_record
from bayesmev.records.record import Record
from bayesmev.workflow.compare.compare import read_families

SAMPLES = {"angular": RadialExcesses, "censored": ThresholdExcesses}
OPTIONS = {
    "angular": ("k", "margin_quantile", "thresholds", "margins"),
    "censored": ("quantile", "thresholds", "margins", "pairwise", "two_step"),
}
COLUMNS = ["variables", "family", "rank", "loglik", "tic", "bic", "chi", "extremal_coefficient"]
COLUMNS += ["status", "note"]
MOST_GROUPS = 2_000_000


@dataclass(frozen=True)
class _Group:
    """Some columns of a shared record. Only those columns are sent to a worker."""

    record: Record
    names: tuple[str, ...]
    options: dict[str, Any]

    def __reduce__(self) -> tuple:
        return _Group, (self.record.select(self.names), self.names, self.options)


@dataclass(frozen=True)
class _Screen:
    likelihood: str
    families: list[str]

    def __call__(self, group: _Group) -> list[dict[str, Any]]:
        rows = [{"variables": group.names, "family": name} for name in self.families]
        try:
            sample = SAMPLES[self.likelihood](group.record.select(group.names), **group.options)
        except InputError as error:
            return [{**row, "status": "failed", "note": str(error)} for row in rows]
        rows = [
            row | self._fit(sample, name) for row, name in zip(rows, self.families, strict=True)
        ]
        rows.sort(key=lambda row: row.get("tic", np.inf))  # type: ignore[arg-type,return-value]
        return [row | ({"rank": i + 1} if "tic" in row else {}) for i, row in enumerate(rows)]

    @staticmethod
    def _fit(sample: Sample, family: str) -> dict[str, Any]:
        try:
            fit = fit_mle(sample, family)
        except (InputError, np.linalg.LinAlgError) as error:
            return {"status": "failed", "note": str(error)}
        return {
            **{key: getattr(fit, key) for key in ("loglik", "tic", "bic")},
            "chi": fit.frozen.chi(),
            "extremal_coefficient": fit.frozen.extremal_coefficient(),
            "status": "doubtful" if fit.warnings else "ok",
            "note": " ".join(fit.warnings),
        }


def screen(
    data: Data | Record,
    size: int = 2,
    families: Columns = ("logistic", "husler_reiss"),
    *,
    likelihood: str = "angular",
    lower: Lower = None,
    executor: Executor | None = None,
    progressbar: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Fit families to every pair or triple of columns by maximum likelihood, and rank them by TIC.

    Parameters
    ----------
    data : DataFrame, xarray object or array
    size : {2, 3}
    families : list of str
    likelihood : {"angular", "censored"}
    lower : str, list of str or True, optional
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        The results are the same on any.
    progressbar : bool
    **options
        Arguments of :class:`RadialExcesses` or :class:`ThresholdExcesses`, such as ``k``.

    Returns
    -------
    DataFrame
        One row for each group and family. ``status`` is ``"ok"``, ``"doubtful"`` or ``"failed"``,
        and ``note`` says why.

    Examples
    --------
    >>> air = bm.datasets.load("leeds_winter")[["PM10", "NO", "NO2"]]
    >>> table = bm.screen(air, k=100, margin_quantile=0.7).query("rank == 1")
    >>> table["variables"].tolist()
    [('PM10', 'NO'), ('PM10', 'NO2'), ('NO', 'NO2')]
    """
    size, names = checks.count(size, "size", 2, 3), read_families(families)
    record = as_record(data, None, lower, least_columns=size, allow_constant=True)
    checks.one_of(likelihood, SAMPLES, "likelihood")
    if math.comb(len(record.names), size) > MOST_GROUPS:
        raise InputError(
            f"There are over {MOST_GROUPS:,} groups of columns; screen fewer at a time."
        )
    for name in names:
        make_family(name, record.names[:size])
    by_column = {}
    for key, value in options.items():
        checks.one_of(key, OPTIONS[likelihood], "option")
        if isinstance(value, dict | list | tuple | pd.Series):
            by_column[key] = dict(
                zip(record.names, checks.per_column(value, record.names, key), strict=True)
            )

    def group(chosen: tuple[str, ...]) -> _Group:
        of_pair = {
            key: {name: values[name] for name in chosen} for key, values in by_column.items()
        }
        return _Group(record, chosen, options | of_pair)

    groups = [group(chosen) for chosen in combinations(record.names, size)]
    found = run_all(
        _Screen(likelihood, names),
        groups,
        executor=executor,
        label="Screening",
        progressbar=progressbar,
    )
    result = pd.DataFrame([row for rows in found for row in rows], columns=COLUMNS).astype(
        {"rank": "Int64"}
    )
    failed = result.loc[result["status"] == "failed", "note"]
    if len(failed):
        announce(
            [f"{len(failed)} of {len(result)} fits failed, the first because: {failed.iloc[0]}"]
        )
    return result
