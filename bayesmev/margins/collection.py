"""The margins of several named variables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.display import Card, Shown
from bayesmev._core.errors import InputError
from bayesmev.margins.margin import Margin, ParetoMargin, intensity_of, survival_of
from bayesmev.numerics.xp import Values


class Margins(Shown):
    """Each variable's own distribution: ``sample.margins``, or the result of :func:`fit_margins`.

    A fitted margin is empirical up to its threshold and generalised Pareto above it (Coles and
    Tawn 1991). For a column named in ``lower=``, read "above" as "below" throughout.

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

    def __init__(
        self, each: Mapping[str, Margin], warnings: tuple[str, ...] = (), record: Any = None
    ) -> None:
        self._each, self.names, self.warnings = dict(each), tuple(each), warnings
        # The table that fitted or ranked margins came from.
        self._record = record

    def _of(self, name: str) -> Margin:
        return self._each[name]

    def _subset(self, names: tuple[str, ...]) -> "Margins":
        return Margins({name: self._each[name] for name in names}, self.warnings, self._record)

    @property
    def _tails(self) -> list[ParetoMargin]:
        return [margin for margin in self._each.values() if isinstance(margin, ParetoMargin)]

    @property
    def _signs(self) -> np.ndarray:
        return np.array([margin.sign for margin in self._each.values()])

    @property
    def _thresholds(self) -> np.ndarray:
        return np.array([margin.threshold for margin in self._each.values()])

    @property
    def _values(self) -> Values:
        """The fitted parameters, with the variables on the last axis."""
        each = list(self._each.values())
        return {key: np.stack([getattr(m, key) for m in each], axis=-1) for key in each[0].fitted}

    def _at(self, values: Values) -> dict[str, Margin]:
        """The margins under a batch of parameter draws."""
        return {
            name: replace(margin, **{key: values[key][..., j] for key in margin.fitted})
            for j, (name, margin) in enumerate(self._each.items())
        }

    def _with(self, values: Values) -> "Margins":
        """The margins at other values of their parameters."""
        return Margins(self._at(values), (), self._record)

    @property
    def params(self) -> xr.Dataset:
        values = self._values
        if values:
            values = {**values, "loc": self._signs * values.get("loc", self._thresholds)}
        arrays = {key: ("variable", value) for key, value in values.items()}
        return xr.Dataset(arrays, coords={"variable": list(self.names)})

    def _card(self) -> Card:
        table = self.params.to_dataframe() if self._values else None
        return Card(f"Margins of {', '.join(self.names)}", {}, table, self.warnings)

    def _intensities(self, data: Any) -> pd.DataFrame:
        if not isinstance(data, pd.DataFrame | Mapping):
            raise InputError("data must be a DataFrame, or a mapping from column name to values.")
        result = {}
        for key, name in zip(data, checks.columns(list(data), self.names), strict=True):
            margin, x = self._each[name], np.atleast_1d(checks.array(data[key], name))
            result[name] = np.where(np.isnan(x), np.nan, margin.intensity(margin.sign * x))
        return pd.DataFrame(result, index=getattr(data, "index", None))

    def cdf(self, data: Any) -> pd.DataFrame:
        """The chance of being no more extreme than each value. Missing values stay missing.

        Examples
        --------
        >>> data = pd.DataFrame({"x": [1, np.nan, 2, 3]})
        >>> bm.fit_margins(data, margins="ranks").cdf(data)["x"].round(2).tolist()
        [0.25, nan, 0.5, 0.75]
        """
        return np.exp(-self._intensities(data))

    def survival(self, data: Any) -> pd.DataFrame:
        """The chance of being more extreme than each value, exact however small.

        Examples
        --------
        >>> margins = bm.fit_margins(bm.datasets.load("wavesurge"), quantile=0.95)
        >>> margins.survival({"wave": 9}).round(3)
            wave
        0  0.003
        """
        return survival_of(self._intensities(data))

    def level(self, survival: Any) -> pd.DataFrame:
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
        levels = {name: m.sign * m.level(intensity_of(chances)) for name, m in self._each.items()}
        return pd.DataFrame(levels, index=pd.Index(chances, name="survival"))

    def _log_frechet(self, values: np.ndarray) -> np.ndarray:
        """Observed rows on the log Fréchet scale. None is infinite, even at an end point."""
        columns = []
        for margin, x in zip(self._each.values(), values.T, strict=True):
            intensity = margin.intensity(margin.sign * x)
            size = len(values) if self._record is None else len(self._record.values)
            intensity = np.where(intensity > 0, intensity, 0.5 / (size + 1))
            columns.append(-np.log(np.where(np.isinf(intensity), np.log(2 * size + 2), intensity)))
        return np.column_stack(columns)
