"""Samples of angles, and the angular likelihood."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesmev._core import advice, checks
from bayesmev._core.errors import InputError, announce
from bayesmev.families.base import Family, faces
from bayesmev.families.simulation import on_simplex
from bayesmev.margins.collection import Margins
from bayesmev.numerics import xp
from bayesmev.numerics.parameters import batch_size, pick
from bayesmev.numerics.xp import Array, Values
from bayesmev.samples import tail_checks
from bayesmev.samples.base import Likelihood, Sample, is_own, plain_thresholds
from bayesmev.samples.fit_margins import RECORDS, resolve_margins
from bayesmev.samples.rates import Rates
from bayesmev.samples.table import Table, as_table
from bayesmev.samples.thresholds import automatic_count, signs_of

LEAST_ANGLES = 5


class AngularLikelihood(Likelihood):
    """The sum of log angular densities."""

    def __init__(self, w: np.ndarray, family: Family) -> None:
        self.w, self.family, self.space = w, family, family.space
        self.counts, self._faces = np.ones(len(w)), faces(w)
        self.cost = len(w) * family.dim**2 * (1 if (w > 0).all() else 30)
        start = pick(self.starts()[0], None)
        for present, rows in self._faces:
            if family.log_density_on(start, w[rows[:1]], list(present))[0] < xp.LOG_ZERO / 2:
                raise InputError(
                    f"The {family.name} family gives no mass to angles like row {rows[0]}, "
                    f"{w[rows[0]].round(4).tolist()}. Exact zeros need 'extremal_t' or "
                    "'asymmetric_logistic', whose subsets= must include every face that occurs."
                )

    def starts(self) -> list[Values]:
        w = self.w[:5000]
        chi = np.array([np.minimum(w, column[:, None]).sum(axis=0) for column in w.T])
        mass = np.maximum(chi.diagonal(), xp.TINY)
        return self.family.starts(np.clip(2 * chi / (mass + mass[:, None]), 0.05, 0.98))

    def terms(self, values: Values) -> np.ndarray:
        p, result = self.by_row(values), np.empty((batch_size(values), len(self.w)))
        for present, rows in self._faces:
            result[:, rows] = self.family.log_density_on(p, self.w[rows], list(present))
        return result

    def total(self, values: Values) -> Array:
        family, p, result = self.family, self.by_row(values), 0.0
        for present, rows in self._faces:
            if len(present) == family.dim:
                log_w, weights = family.compress(np.log(self.w[rows]))
                terms = (family.log_intensity(p, log_w) - np.log(family.dim)) * weights
            else:
                terms = family.log_density_on(p, self.w[rows], list(present))
            result = result + xp.total(terms)
        return result


class AngularSample(Sample):
    _kind = "angular"
    _w: np.ndarray
    _rows: np.ndarray

    @property
    def angles(self) -> pd.DataFrame:
        """The points of the simplex, labelled by their rows."""
        return pd.DataFrame(self._w, self._table.index[self._rows], list(self.names), copy=True)

    @property
    def k(self) -> int:
        """The number of angles."""
        return len(self._w)

    @cached_property
    def _identity(self) -> tuple:
        order = np.argsort(self.names)
        return self._kind, tuple(sorted(self.names)), self._w[:, order].round(9).tobytes()

    def _likelihood(self, family: Family, bayesian: bool) -> Likelihood:
        return AngularLikelihood(self._w, family)


class RadialExcesses(AngularSample):
    """The ``k`` most extreme rows, as angles.

    Rows go to the unit Fréchet scale; those with the largest sums are divided by their sums
    (Coles and Tawn 1991). This likelihood overstates weak dependence; see
    :class:`ThresholdExcesses`.

    Parameters
    ----------
    data : DataFrame, xarray object or array
        One column for each variable. Margins use all their values, angles the complete rows.
    k : int or "auto"
        The number of angles. The automatic choice is ``3 sqrt(n)``, at most ``n / 5``.
    margin_quantile, thresholds : float, mapping or "auto", optional
        Where each generalised Pareto tail starts; by default chosen automatically.
    per_year : float, optional
        Observations a year; by default read from a time index.
    margins : optional
        ``"ranks"``, frozen SciPy distributions, a longer record, or :class:`Margins`.
    lower : str, list of str or True, optional
        The columns whose low values are the extreme ones.

    Attributes
    ----------
    angles : DataFrame
    radii : Series
    margins : Margins

    Examples
    --------
    >>> air = bm.datasets.load("leeds_winter")[["PM10", "NO", "SO2"]]
    >>> bm.RadialExcesses(air, k=100, margin_quantile=0.7, per_year=120).angles.shape
    (100, 3)
    """

    def __init__(
        self,
        data: Any,
        k: int | str = "auto",
        *,
        margin_quantile: Any = None,
        thresholds: Any = None,
        per_year: float | None = None,
        margins: Any = None,
        lower: Any = None,
    ) -> None:
        table = self._table = as_table(data, per_year)
        complete = int(table.complete.sum())
        if isinstance(k, str) and k == "auto":
            k = min(automatic_count(complete), table.n_storms(signs_of(table.names, lower)))
        k = checks.count(k, "k", LEAST_ANGLES)
        if k > complete:
            raise InputError(
                f"k is {k}, but only {complete} of the {self.n_rows} rows are complete. "
                "Choose a smaller k, or drop the column with most missing values."
            )
        self._own_margins = is_own(margins)
        # Known or ranked margins have no tail; their threshold only marks where the bulk ends.
        default = "auto" if margins is None or isinstance(margins, RECORDS) else 0.7
        self.margins = resolve_margins(
            table, margins, lower, thresholds, margin_quantile, "margin_quantile", default
        )
        self.n_dropped = self.n_rows - complete
        self._options = {"k": k, **plain_thresholds(self.margins)}
        self._rows, self._log_radii, self._w = largest_angles(table, self.margins, k)
        tail_checks.refuse_duplicates(self.names, self._ranks)
        notes = [
            *self._record_doubts(),
            *self._tie_doubts(),
            *tail_checks.selection(self._selected),
        ]
        notes += tail_checks.clustering(table, self._signs, self.margins._thresholds)
        self.warnings = announce(notes)

    @property
    def radii(self) -> pd.Series:
        """The sums on the unit Fréchet scale, largest first."""
        return pd.Series(np.exp(self._log_radii), self._table.index[self._rows], name="radius")

    @property
    def _tail_share(self) -> float:
        return self.k / (self.n_rows - self.n_dropped)

    def _under(self, margins: Margins) -> Self:
        other = super()._under(margins)
        other._rows, other._log_radii, other._w = largest_angles(self._table, margins, self.k)
        return other

    def _variations(self) -> list[tuple[str, float, dict[str, Any]]]:
        counts = [round(self.k * times) for times in (0.25, 0.5, 1, 2, 4)]
        usable = [k for k in counts if k == self.k or 15 <= k <= (self.n_rows - self.n_dropped) / 2]
        return [*(("k", k, {"k": k}) for k in usable), *self._margin_variations()]

    def _tie_doubts(self) -> list[str]:
        notes = []
        for name, column in zip(self.names, self._table.values[self._rows].T, strict=True):
            levels, ties = np.unique(column, return_counts=True)
            if ties.max() > max(10, 0.3 * self.k):
                notes.append(
                    f"Ties distort the angles: {name!r} equals {levels[ties.argmax()]:g} in "
                    f"{ties.max()} of the {self.k} extreme rows. {advice.CENSOR_TIES}"
                )
        return notes

    def _facts(self) -> dict[str, str]:
        return {
            "rows": f"{self.n_rows:,} given, {self.n_dropped:,} dropped for missing values",
            "kept": f"the {self.k:,} largest, with radius above {np.exp(self._log_radii[-1]):.4g}",
        }


def largest_angles(table: Table, margins: Margins, k: int) -> tuple[np.ndarray, ...]:
    """Rows, log radii and angles of the ``k`` complete rows with the largest Fréchet sums."""
    each = list(margins._each.values())
    first = each[0].sign * table.values[:, 0][table.complete]
    first.partition(-k)
    # The k-th radius is at least the k-th value of one column, and a row that large has an entry
    # of at least 1/d of it. Only such rows need transforming.
    bound = len(each) * np.maximum(each[0].intensity(first[-k]), 1 / len(first)) * 1.01
    candidate = np.zeros(len(table.values), dtype=bool)
    for margin, column in zip(each, table.values.T, strict=True):
        candidate |= margin.sign * column >= margin.level(bound)
    rows = np.flatnonzero(candidate & table.complete)
    rows = rows if len(rows) >= k else np.flatnonzero(table.complete)
    log_z = margins._log_frechet(table.values[rows])
    log_radii = xp.logsumexp(np.sort(log_z, axis=1))
    top = np.argsort(-log_radii, kind="stable")[:k]
    return rows[top], log_radii[top], np.maximum(np.exp(log_z[top] - log_radii[top, None]), xp.TINY)


class Angles(AngularSample):
    """Points that are already on the simplex, for the angular likelihood.

    Parameters
    ----------
    w : DataFrame, xarray object or array
        Rows of non-negative numbers that sum to one.
    margins : Margins, optional
        Needed only for questions in the data's units; see :func:`fit_margins`.
    per_year : float, optional
        Observations a year in the record behind the margins.

    Examples
    --------
    >>> w = bm.family("logistic", alpha=0.5, dim=3).rvs(200, random_seed=1)
    >>> bm.Angles(w).names
    ('x1', 'x2', 'x3')
    """

    _refits_with_margins = False

    def __init__(self, w: Any, *, margins: Margins | None = None, per_year: float | None = None):
        given = as_table(w, per_year, screen=False)
        # The stamps of extreme rows say nothing about the rate of all rows.
        rate = given.rates if per_year is not None or isinstance(w, Table) else Rates()
        table = self._table = Table(given.names, given.values, given.index, rate)
        off = ~on_simplex(table.values)
        if off.any():
            raise InputError(
                f"Row {table.index[off][0]}, {table.values[off][0].tolist()}, is off the simplex: "
                "angles have no negative or missing entry and sum to 1. Divide each row by its "
                "sum, or use bm.RadialExcesses for raw data."
            )
        checks.count(len(table.values), "The number of angles", LEAST_ANGLES)
        if margins is not None and not isinstance(margins, Margins):
            raise InputError("The margins of Angles must come from bm.fit_margins or a sample.")
        self.margins = margins and margins._subset(checks.columns(table.names, margins.names))
        self._w = table.values / table.values.sum(axis=1, keepdims=True)
        self._rows, self._options, self._own_margins = np.arange(self.n_rows), {}, False
        self._model_doubts, self.n_dropped = [], 0
        self.warnings = announce(self._mean_doubts())

    def _mean_doubts(self) -> list[str]:
        w, d = self._w, len(self.names)
        for j in range(1, d):
            same = np.isclose(w[:, :j], w[:, j, None], rtol=1e-9, atol=0).all(axis=0)
            if same.any():
                raise InputError(
                    f"Columns {self.names[same.argmax()]!r} and {self.names[j]!r} are identical, "
                    "so there is no dependence to estimate. Drop one."
                )
        gap = np.abs(w.mean(axis=0) - 1 / d) - 5 * w.std(axis=0) / np.sqrt(len(w))
        if gap.max() < 0.2 / d:
            return []
        return [
            f"The angles of {self.names[gap.argmax()]!r} average {w[:, gap.argmax()].mean():.3f}, "
            f"but every family has mean {1 / d:.3f}. Were the margins made unit Fréchet first?"
        ]

    def _facts(self) -> dict[str, str]:
        return {"kept": f"all {self.k:,} angles"}
