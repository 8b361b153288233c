"""Fits to one sample, best first."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.display import Card, Shown
from bayesmev._core.errors import InputError
from bayesmev.inference.average import AveragedFit
from bayesmev.inference.family_fit import FamilyFit

# A stacking weight below this is the optimiser's way of writing zero.
NEGLIGIBLE_WEIGHT = 1e-4


class Ranking(Shown):
    """The result of :func:`compare`. ``ranking[name]`` is one of the fits.

    Attributes
    ----------
    table : DataFrame
        Indexed by family, best first: by ``elpd_loo``, or by ``tic`` without posteriors.
    fits : dict
    best : Fit
    warnings : tuple of str

    Examples
    --------
    >>> w = bm.family("husler_reiss", lam=[0.8]).rvs(500, random_seed=1)
    >>> bm.compare(bm.Angles(w), ["logistic", "husler_reiss"], method="mle").best.family
    'husler_reiss'
    """

    def __init__(self, table: pd.DataFrame, fits: Mapping[str, FamilyFit], warnings: Sequence[str]):
        self._table, self.warnings = table, tuple(warnings)
        self._fits = {name: fits[name] for name in table.index if name in fits}
        self.best = next(iter(self._fits.values()))
        self.sample = self.best.sample

    @property
    def table(self) -> pd.DataFrame:
        return self._table.copy()

    @property
    def fits(self) -> dict[str, FamilyFit]:
        return dict(self._fits)

    def __getitem__(self, name: str) -> FamilyFit:
        return self._fits[checks.one_of(name, self._fits, "fit")]

    def average(self, weights: Any = None) -> AveragedFit:
        """A fit that averages the models, by their ``weight`` or by your own.

        Parameters
        ----------
        weights : mapping or sequence, optional
            By family name, or in the order of the table. They are scaled to sum to one.

        Examples
        --------
        >>> w = bm.family("logistic", alpha=0.5, dim=2).rvs(2000, random_seed=1)
        >>> ranking = bm.compare(bm.Angles(w), ["logistic", "husler_reiss"], method="mle")
        >>> round(ranking.average().chi().value, 1)
        0.6
        """
        if weights is None:
            column = self._table["weight"]
            weights = column[column > NEGLIGIBLE_WEIGHT]
        elif not isinstance(weights, Mapping | pd.Series):
            values = checks.floats(weights, "weights")
            if values.shape != (len(self._fits),):
                raise InputError(f"weights needs one number for each of {list(self._fits)}.")
            weights = dict(zip(self._fits, values, strict=True))
        named = {
            checks.one_of(n, self._fits, "fit"): checks.number(w, "A weight")
            for n, w in weights.items()
        }
        total = sum(named.values())
        if min(named.values(), default=-1) < 0 or not 0 < total < np.inf:
            raise InputError("Weights must not be negative, and at least one must be positive.")
        kept = {name: weight / total for name, weight in named.items() if weight > 0}
        return AveragedFit({name: self._fits[name] for name in kept}, kept)

    def report(
        self,
        path: str | PathLike,
        events: Sequence[Any] = (),
        *,
        levels: Sequence[Mapping[str, Any]] = (),
        title: str | None = None,
        progressbar: bool = True,
    ) -> Path:
        """Write one self-contained HTML page: the answers first, then the evidence.

        Parameters
        ----------
        path : str or path
        events : list of str or Event
        levels : list of dict, optional
            Arguments of ``return_level``, such as ``{"variable": "wave", "years": [10, 100]}``.
        title : str, optional
        progressbar : bool

        Examples
        --------
        >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), quantile=0.95)
        >>> ranking = bm.compare(sea, ["logistic", "husler_reiss"], method="mle")
        >>> ranking.report("report.html", events=["wave > 9 and surge > 0.7"]).name
        'report.html'
        """
        from bayesmev.report.page import write_report

        return write_report(self, path, events, levels, title, progressbar)

    def _card(self) -> Card:
        by = "LOO" if self._table["elpd_loo"].notna().any() else "TIC"
        shown = self._table.drop(columns=["aic", "n_params", "status"]).dropna(axis=1, how="all")
        return Card(f"Families ranked by {by}, best first", {}, shown, self.warnings)
