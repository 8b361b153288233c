"""What every fit shares: parameters, summary, saving and sensitivity."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core.display import Card, Shown, Summary
from bayesmev._core.errors import InputError, announce, muted
from bayesmev._core.parallel import run_all
from bayesmev.families.base import Family
from bayesmev.margins.pairing import in_step
from bayesmev.numerics.xp import Values
from bayesmev.risk.questions import Questions

Variation = tuple[str, float, Callable[[], "Fit"]]


class Fit(Questions, Shown):
    """Base of all fits. A fit is immutable and answers the questions of :class:`Questions`.

    Attributes
    ----------
    params, stderr : xarray.Dataset
        The posterior mean and standard deviation, or the estimate and its sandwich error.
    warnings : tuple of str
        Every doubt about the data and the fit.

    Examples
    --------
    >>> w = bm.family("husler_reiss", lam=[0.8]).rvs(500, random_seed=1)
    >>> bm.fit_mle(bm.Angles(w), "husler_reiss").params["lam"].sel(pair="x1-x2").round(1).item()
    0.8
    """

    # The name under which this kind of fit is saved.
    _kind: ClassVar[str]
    # Everything that was computed, as arrays and plain values. This is what a file holds.
    _state: dict[str, Any]
    sample: Any
    # Whether an interval needs no refitting.
    _cheap_intervals: ClassVar[bool] = True

    @property
    def _draws(self) -> Values:
        return self._state["draws"]

    @property
    def _adjustments(self) -> list[str]:
        return self._state.get("settings", {}).get("adjust", [])

    def _draws_for_questions(self) -> Values:
        # Only questions see the new pairing, so that LOO still has the posterior itself.
        paired = "tails" in self._adjustments
        return in_step(self.sample.margins, self._draws) if paired else self._draws

    def __reduce__(self) -> tuple:
        return type(self), (self.sample, self._state)

    @property
    def params(self) -> xr.Dataset:
        raise NotImplementedError

    @property
    def stderr(self) -> xr.Dataset:
        raise NotImplementedError

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._state["warnings"])

    @property
    def _title(self) -> str:
        raise NotImplementedError

    def _facts(self) -> dict[str, str]:
        return {}

    def _columns(self) -> Mapping[str, xr.Dataset]:
        return {"estimate": self.params, "stderr": self.stderr}

    def summary(self) -> pd.DataFrame:
        """A table of the parameters, which shows the fit's warnings beneath it.

        Examples
        --------
        >>> w = bm.family("logistic", alpha=0.5, dim=2).rvs(500, random_seed=1)
        >>> list(bm.fit_mle(bm.Angles(w), "logistic").summary().columns)
        ['estimate', 'stderr']
        """
        table = Summary({heading: as_series(data) for heading, data in self._columns().items()})
        table = Summary(table.reindex(as_series(self.params).index))
        table.attrs.update(title=self._title, warnings=self.warnings)
        return table

    def _card(self) -> Card:
        return Card(self._title, self._facts(), pd.DataFrame(self.summary()), self.warnings)

    def save(self, path: str | PathLike) -> None:
        """Write the fit and its data to one netCDF file, for :func:`load`.

        A save that fails leaves any old file whole.

        Examples
        --------
        >>> w = bm.family("logistic", alpha=0.5, dim=2).rvs(100, random_seed=1)
        >>> bm.fit_mle(bm.Angles(w), "logistic").save("fit.nc")
        >>> bm.load("fit.nc").family
        'logistic'
        """
        from bayesmev.io.saving import save

        save(self, path)

    def _variations(self) -> list[Variation]:
        """Maximum-likelihood refits at other thresholds: (setting, its value, the refit)."""
        return []

    def sensitivity(self, event: Any, *, progressbar: bool = True) -> pd.DataFrame:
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
        with muted():
            own = self.probability(event)
        variations = self._variations()
        if not variations:
            raise InputError("This fit has no thresholds to vary.")

        def refit(variation: Variation) -> dict[str, Any]:
            row = {"setting": variation[0], "at": variation[1], "value": np.nan}
            row |= {"lower": np.nan, "upper": np.nan}
            try:
                fit = variation[2]()
                answer = fit.probability(event)
            except InputError as error:
                return {**row, "note": str(error)}
            if fit._cheap_intervals:
                row |= {"lower": answer.lower, "upper": answer.upper}
            return {**row, "value": answer.value, "note": " ".join(answer.warnings)}

        table = pd.DataFrame(run_all(refit, variations, label="Refitting", progressbar=progressbar))
        apart = (
            (table["lower"] > own.upper) | (table["upper"] < own.lower)
            if self._cheap_intervals
            else []
        )
        notes = []
        if np.any(apart):
            notes.append(
                f"The probability runs from {table['value'].min():.3g} to "
                f"{table['value'].max():.3g} over these thresholds, further than its interval "
                "allows."
            )
        table.attrs["warnings"] = announce(notes)
        return table


def family_arrays(family: Family, values: Values, leading: tuple[str, ...]) -> tuple[dict, dict]:
    """A family's parameters as the variables and coordinates of a Dataset."""
    arrays = {
        q.name: ((*leading, q.axis) if q.axis else leading, np.array(values[q.name]))
        for q in family.space
    }
    return arrays, {q.axis: list(q.labels) for q in family.space if q.axis}


def margin_arrays(margins: Any, values: Values, leading: tuple[str, ...], spread: bool) -> dict:
    """Margins as Dataset variables. Locations take the data's sign, unless ``spread``."""
    fitted = {key: values[key] for key in ("loc", "scale", "shape", "rate") if key in values}
    if fitted and "loc" not in fitted and not leading:
        fitted = {"loc": margins._thresholds * (not spread), **fitted}
    if "loc" in fitted and not spread:
        fitted["loc"] = fitted["loc"] * margins._signs
    return {key: ((*leading, "variable"), np.array(value)) for key, value in fitted.items()}


def as_series(data: xr.Dataset) -> pd.Series:
    """Every entry of a Dataset under a label such as ``lam[PM10-NO]``."""
    entries = {}
    for name, array in data.items():
        if not array.ndim:
            entries[str(name)] = array.item()
            continue
        for key, value in array.to_series().items():
            label = ", ".join(map(str, key)) if isinstance(key, tuple) else key
            entries[f"{name}[{label}]"] = value
    return pd.Series(entries, dtype=float)


def read_only(state: Any) -> Any:
    """Lock every array in a nested state."""
    if isinstance(state, dict):
        return {key: read_only(value) for key, value in state.items()}
    if isinstance(state, np.ndarray | np.generic):
        state = np.asarray(state, order="C")
        state.flags.writeable = False
    return state
