"""What every fit shares: parameters, summary, saving and sensitivity."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
import xarray as xr

from bayesmev._core.errors import InputError, announce
from bayesmev._core.parts import fronted, part_of
from bayesmev._core.types import FilePath
from bayesmev.fits.attribution import AttributionQuestions
from bayesmev.fits.inference.conditioned import conditioned, effects_table
from bayesmev.fits.inference.fitted import Fitted
from bayesmev.fits.inference.sensitivity import sensitivity
from bayesmev.fits.questions import Held
from bayesmev.fits.reporting import Asking, Lettering, PageWriter, Texts
from bayesmev.fits.samples import SAMPLES
from bayesmev.fits.samples.base import Sample
from bayesmev.risk.events.objects import Asked


class Fit(AttributionQuestions[Held]):
    """Base of all fits. A fit is immutable and answers the questions of :class:`Questions`.

    Attributes
    ----------
    params, stderr : xarray.Dataset
        The posterior mean and standard deviation, or the estimate and its sandwich error.
    effects : DataFrame
        Under a formula, each linear term's ``value``, ``lower`` and ``upper``, by variable,
        parameter and term. A trend is per year, and those on a scale or scaling are on its log.
    warnings : tuple of str
        Every warning about the data and the fit.

    Examples
    --------
    >>> w = bm.family("husler_reiss", lam=[0.8]).rvs(500, random_seed=1)
    >>> bm.fit_mle(bm.Angles(w), "husler_reiss").params["lam"].sel(pair="x1-x2").round(1).item()
    0.8
    """

    _write_page: ClassVar[PageWriter]

    @cached_property
    def sample(self) -> Sample:
        return fronted(SAMPLES[self._part.extremes.title], self._part.extremes)

    @property
    def params(self) -> xr.Dataset:
        return self._part.params

    @property
    def stderr(self) -> xr.Dataset:
        return self._part.stderr

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._part.warnings

    def summary(self) -> pd.DataFrame:
        """A table of the parameters, which shows the fit's warnings beneath it.

        Examples
        --------
        >>> w = bm.family("logistic", alpha=0.5, dim=2).rvs(500, random_seed=1)
        >>> list(bm.fit_mle(bm.Angles(w), "logistic").summary().columns)
        ['estimate', 'stderr']
        """
        return self._part.summary()

    @property
    def effects(self) -> pd.DataFrame:
        return effects_table(self._part)

    def at(
        self,
        table: pd.DataFrame | Mapping | None = None,
        /,
        *,
        time: object = None,
        **covariates: object,
    ) -> "Fit":
        """The fit under other conditions, if it has a ``formula=`` or a ``dependence=``.

        Whatever is left open is averaged over as the record shows it, with a trend held at the
        record's last year (Eastoe and Tawn 2009).

        Parameters
        ----------
        table : DataFrame or mapping, optional
            Covariates, and times as its index. Every question then has an answer for each row.
        time : int, str, Timestamp or a list of them, optional
            A year holds the trend. A month or a day holds the season too.
        **covariates
            Values by name.

        Examples
        --------
        >>> sample = bm.BlockMaxima(bm.datasets.load("port_pirie"), formula={"loc": "trend"})
        >>> round(bm.fit_mle(sample).at(time=2000).return_level(years=100).value, 1)
        4.7
        """
        return fronted(Fit, conditioned(self._part, table, time, covariates))

    def save(self, path: FilePath) -> None:
        """Write the fit and its data to one netCDF file, for :func:`load`.

        A save that fails leaves any old file whole.

        Examples
        --------
        >>> w = bm.family("logistic", alpha=0.5, dim=2).rvs(100, random_seed=1)
        >>> bm.fit_mle(bm.Angles(w), "logistic").save("fit.nc")
        >>> bm.load("fit.nc").family
        'logistic'
        """
        # HDF5 is slow to import, and only saving needs it.
        from bayesmev.fits.saving import schema

        schema.save(self._part, path)

    def report(
        self,
        path: FilePath,
        events: Sequence[Asked] = (),
        *,
        levels: Sequence[Mapping[str, Any]] = (),
        contours: Sequence[Mapping[str, Any]] = (),
        losses: Sequence[Mapping[str, Any] | str] = (),
        title: str | None = None,
        names: Texts = None,
        units: Texts = None,
        progressbar: bool = True,
    ) -> Path:
        """Write one self-contained HTML page: the answers first, then the evidence.

        Parameters
        ----------
        path : str or Path
        events : list of str or Event
        levels : list of dict
            Arguments of :meth:`return_level`, and optionally a ``loss`` to decide by.
        contours : list of dict
            Arguments of :meth:`contour`, and optionally a ``response``. An "and" curve comes with
            its design event.
        losses : list of str or dict
            Each a ``loss`` of :meth:`Fit.annual_loss`, optionally with ``years`` and ``cost``.
        title : str, optional
        names, units : dict, optional
            By variable, what the page calls it and its unit. Units from a file are the default,
            and nothing is converted.
        progressbar : bool

        Examples
        --------
        >>> fit = bm.fit_mle(bm.BlockMaxima(bm.datasets.load("port_pirie")))
        >>> fit.report("sea.html", levels=[{"variable": "sea_level", "years": 100}]).name
        'sea.html'
        """
        asking = Asking.read(events, levels, contours, losses)
        lettering = Lettering.read(title, names, units, self._part.extremes.names)
        return Fit._write_page(self._part, path, asking, lettering, progressbar)

    def check(self) -> pd.DataFrame:
        """The storms that the fit expects in its own record, against those seen.

        The levels are those that about 4, 10 and 25 storms passed, in each variable and in the
        most dependent pairs, and each variable's two largest storms (Gelman, Meng and Stern 1996).
        A failure gives a warning. Draw the table with :func:`plots.check`.

        Returns
        -------
        DataFrame
            A row for each ``event``: the storms ``seen`` and ``expected``, the band from ``lower``
            to ``upper``, and whether it ``passed``. The bands widen with the number of events.

        Examples
        --------
        >>> fit = bm.fit_mle(bm.BlockMaxima(bm.datasets.load("port_pirie")))
        >>> bool(fit.check()["passed"].all())
        True
        """
        table, doubts = self._part.checked
        table = table.copy()
        table.attrs["warnings"] = announce(doubt.text for doubt in doubts)
        return table

    def sensitivity(self, event: Asked, *, progressbar: bool = True) -> pd.DataFrame:
        """How an event's probability moves with the thresholds.

        Each row is a maximum-likelihood refit with one setting changed.

        Returns
        -------
        DataFrame
            Columns ``setting``, ``at``, ``value``, ``lower``, ``upper`` and ``note``. A refit that
            fails has NaN and the reason. Models whose intervals need a bootstrap show none.

        Examples
        --------
        >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), quantile=0.95)
        >>> table = bm.fit_mle(sea, "logistic").sensitivity("wave > 9 and surge > 0.7")
        >>> table["at"].round(3).tolist()
        [0.8, 0.9, 0.95, 0.975, 0.988]
        """
        return sensitivity(self._part, event, progressbar)


def fitted_of(fit: object) -> Fitted:
    if not isinstance(fit, Fit):
        raise InputError(
            f"A fit is needed, not {type(fit).__name__}; for a ranking, use .best or .average()."
        )
    return part_of(fit)


def write_reports_with(writer: PageWriter) -> None:
    Fit._write_page = writer  # noqa: SLF001
