"""The margins that users hold."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.parts import Front
from bayesmev._core.types import Numbers
from bayesmev.margins.margin import Margin, measure_of, survival_of
from bayesmev.margins.model import MarginModel


class Margins(Front[MarginModel]):
    """Each variable's own distribution: ``sample.margins``, or the result of :func:`fit_margins`.

    A fitted margin is empirical up to its threshold and generalised Pareto above it (Coles and
    Tawn 1991). For a column named in ``lower=``, read "above" as "below" throughout. With a
    formula they are averaged over the record's conditions, with any trend at its last year.

    Attributes
    ----------
    names : tuple of str
    params : xarray.Dataset
        Maximum-likelihood ``loc`` (the threshold), ``scale``, ``shape`` and ``rate``.
    warnings : tuple of str

    Examples
    --------
    >>> sea = bm.datasets.load("wavesurge")
    >>> margins = bm.fit_margins(sea, thresholds={"wave": 6.1, "surge": 0.32})
    >>> margins.params["scale"].round(3).values
    array([1.334, 0.093])
    """

    @property
    def names(self) -> tuple[str, ...]:
        return self._part.names

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._part.warnings

    @property
    def params(self) -> xr.Dataset:
        return self._part.params

    @cached_property
    def _laws(self) -> Mapping[str, Margin]:
        return self._part.at(self._part.estimate)

    def _exponent_measures(self, data: pd.DataFrame | Mapping) -> pd.DataFrame:
        if not isinstance(data, pd.DataFrame | Mapping):
            raise InputError("data must be a DataFrame, or a mapping from column name to values.")
        result = {}
        for key, name in zip(data, checks.columns(list(data), self.names), strict=True):
            margin, x = self._laws[name], np.atleast_1d(checks.array(data[key], name))
            result[name] = np.where(np.isnan(x), np.nan, margin.exponent_measure(margin.sign * x))
        return pd.DataFrame(result, index=getattr(data, "index", None))

    def cdf(self, data: pd.DataFrame | Mapping) -> pd.DataFrame:
        """The chance of being no more extreme than each value. Missing values stay missing.

        Examples
        --------
        >>> data = pd.DataFrame({"x": [1, np.nan, 2, 3]})
        >>> bm.fit_margins(data, margins="ranks").cdf(data)["x"].round(2).tolist()
        [0.25, nan, 0.5, 0.75]
        """
        return np.exp(-self._exponent_measures(data))

    def survival(self, data: pd.DataFrame | Mapping) -> pd.DataFrame:
        """The chance of being more extreme than each value, exact however small.

        Examples
        --------
        >>> margins = bm.fit_margins(bm.datasets.load("wavesurge"), quantile=0.95)
        >>> margins.survival({"wave": 9}).round(3)
            wave
        0  0.003
        """
        return survival_of(self._exponent_measures(data))

    def level(self, survival: Numbers) -> pd.DataFrame:
        """The level of each variable that is exceeded with each given probability.

        Examples
        --------
        >>> margins = bm.fit_margins(bm.datasets.load("wavesurge"), quantile=0.95)
        >>> margins.level(0.001).round(1)
                  wave  surge
        survival
        0.001      9.8    0.7
        """
        chances = checks.floats(survival, "survival", 0, 1).ravel()
        levels = {name: m.sign * m.level(measure_of(chances)) for name, m in self._laws.items()}
        return pd.DataFrame(levels, index=pd.Index(chances, name="survival"))
