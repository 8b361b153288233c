"""A weighted average of fits to one sample."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev.inference.base import Fit, Variation
from bayesmev.inference.family_fit import FamilyFit
from bayesmev.risk.answers import Oracle


class AveragedFit(Fit):
    """A mixture of fits, from :meth:`Ranking.average`, that answers every question.

    A probability is the weighted mean of the models' (Yao et al. 2018), and intervals come from
    their pooled draws.

    Attributes
    ----------
    weights : Series
    fits : dict
    params, stderr : xarray.Dataset
        Each model's own, named like ``husler_reiss_lam``.

    Examples
    --------
    >>> w = bm.family("logistic", alpha=0.5, dim=2).rvs(200, random_seed=1)
    >>> ranking = bm.compare(bm.Angles(w), ["logistic", "husler_reiss"], method="mle")
    >>> ranking.average({"logistic": 3, "husler_reiss": 1}).weights.tolist()
    [0.75, 0.25]
    """

    _kind = "average"

    def __init__(self, fits: Mapping[str, FamilyFit], weights: Mapping[str, float]) -> None:
        self._fits, self._weights = dict(fits), dict(weights)
        self.sample = next(iter(fits.values())).sample
        notes = (text for fit in fits.values() for text in fit.warnings)
        self._state = {"warnings": list(dict.fromkeys(notes))}

    def __reduce__(self) -> tuple:
        return AveragedFit, (self._fits, self._weights)

    @property
    def fits(self) -> dict[str, FamilyFit]:
        return dict(self._fits)

    @property
    def weights(self) -> pd.Series:
        return pd.Series(self._weights, name="weight")

    def _merged(self, attribute: str) -> xr.Dataset:
        parts = []
        for name, fit in self._fits.items():
            own = getattr(fit, attribute)
            private = [key for key in (*own.data_vars, "subset", "member") if key in own]
            parts.append(own.rename({key: f"{name}_{key}" for key in private}))
        return xr.merge(parts, join="outer")

    @property
    def params(self) -> xr.Dataset:
        return self._merged("params")

    @property
    def stderr(self) -> xr.Dataset:
        return self._merged("stderr")

    @cached_property
    def _oracle(self) -> Oracle:
        oracles = {name: fit._oracle for name, fit in self._fits.items()}
        models = [replace(o.models[0], weight=self._weights[name]) for name, o in oracles.items()]
        irregular = {
            k: v for oracle in oracles.values() for k, v in oracle.context.irregular.items()
        }
        first = next(iter(oracles.values()))
        return Oracle(models, replace(first.context, irregular=irregular))

    def _variations(self) -> list[Variation]:
        def refit(steps: tuple[Variation, ...]) -> Any:
            return lambda: AveragedFit(
                {name: step[2]() for name, step in zip(self._fits, steps, strict=True)},  # type: ignore[misc]
                self._weights,
            )

        each = zip(*(fit._variations() for fit in self._fits.values()), strict=True)
        return [(steps[0][0], steps[0][1], refit(steps)) for steps in each]

    @property
    def _title(self) -> str:
        shares = (f"{name} ({np.round(100 * w, 1):g}%)" for name, w in self._weights.items())
        return f"Average of {', '.join(shares)}"
