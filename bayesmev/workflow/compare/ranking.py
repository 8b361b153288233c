"""Fits to one sample, best first."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.parts import Front, fronted
from bayesmev._core.types import FilePath, Numbers
from bayesmev.fits.average import AveragedFit
from bayesmev.fits.inference.ranked import Comparison
from bayesmev.fits.reporting import Asking, Lettering, Texts
from bayesmev.fits.samples.base import Sample
from bayesmev.fits.shared import FamilyFit
from bayesmev.risk.events.objects import Asked
from bayesmev.workflow.report import write_page


class Ranking(Front[Comparison]):
    """The result of :func:`compare`. ``ranking[name]`` is one of the fits.

    Attributes
    ----------
    table : DataFrame
        Indexed by family, best first: by ``elpd_loo``, or by ``tic`` without posteriors.
        ``weight`` is the ``evidence`` weight if every fit has one, and else the ``stacking`` one.
        ``tail_p`` is the p-value of a check of fit in the joint tail.
    fits : dict
    best : Fit
    warnings : tuple of str

    Examples
    --------
    >>> w = bm.family("husler_reiss", lam=[0.8]).rvs(500, random_seed=1)
    >>> bm.compare(bm.Angles(w), ["logistic", "husler_reiss"], method="mle").best.family
    'husler_reiss'
    """

    _fits: dict[str, FamilyFit]

    @property
    def best(self) -> FamilyFit:
        return next(iter(self._fits.values()))

    @property
    def sample(self) -> Sample:
        return self.best.sample

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._part.warnings

    @property
    def table(self) -> pd.DataFrame:
        return self._part.table.copy()

    @property
    def fits(self) -> dict[str, FamilyFit]:
        return dict(self._fits)

    def __getitem__(self, name: str) -> FamilyFit:
        return self._fits[checks.one_of(name, self._fits, "fit")]

    def average(
        self, weights: Mapping[str, float] | pd.Series | Numbers | str | None = None
    ) -> AveragedFit:
        """A fit that averages the models, by their ``weight`` or by your own.

        Parameters
        ----------
        weights : {"evidence", "stacking"}, mapping or sequence, optional
            A column of the table; or your own, by family name or in the order of the table, which
            are scaled to sum to one.

        Examples
        --------
        >>> w = bm.family("logistic", alpha=0.5, dim=2).rvs(2000, random_seed=1)
        >>> ranking = bm.compare(bm.Angles(w), ["logistic", "husler_reiss"], method="mle")
        >>> round(ranking.average().chi().value, 1)
        0.6
        """
        chosen = "weight" if weights is None else weights
        average = self._part.average(chosen if isinstance(chosen, str) else self._named(chosen))
        fits = {name: self._fits[name] for name in average.fits}
        return fronted(AveragedFit, average, sample=self.sample, _fits=fits)

    def _named(self, weights: Any) -> dict[str, float]:
        if not isinstance(weights, Mapping | pd.Series):
            values = checks.floats(weights, "weights")
            if values.shape != (len(self._fits),):
                raise InputError(f"weights needs one number for each of {list(self._fits)}.")
            weights = dict(zip(self._fits, values, strict=True))
        names = [checks.one_of(name, self._fits, "fit") for name, _ in weights.items()]
        return {name: checks.number(weights[name], "A weight") for name in names}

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
        path : str or path
        events : list of str or Event
        levels : list of dict, optional
            Arguments of ``return_level``, such as ``{"variable": "wave", "years": [10, 100]}``.
        losses : list of str or dict
            Each a ``loss`` of :meth:`Fit.annual_loss`, optionally with ``years`` and ``cost``.
        title : str, optional
        names, units : dict, optional
            By variable, what the page calls it and its unit. Units from a file are the default,
            and nothing is converted.
        progressbar : bool

        Examples
        --------
        >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), quantile=0.95)
        >>> ranking = bm.compare(sea, ["logistic", "husler_reiss"], method="mle")
        >>> ranking.report("report.html", events=["wave > 9 and surge > 0.7"]).name
        'report.html'
        """
        asking, part = Asking.read(events, levels, contours, losses), self._part
        lettering = Lettering.read(title, names, units, part.best.extremes.names)
        return write_page(
            part.average(), path, asking, lettering, progressbar, ranking=lambda: part
        )
