"""A weighted average of models fitted to one sample."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmev.dependence.extremes import Extremes
from bayesmev.dependence.varying.following import AXIS
from bayesmev.fits.inference.fitted import Fitted, FittedModel
from bayesmev.margins.scenario import Scenario
from bayesmev.risk.predictive_levels import PredictiveLevels


@dataclass(frozen=True, eq=False)
class Average(Fitted):
    fits: Mapping[str, FittedModel]
    weights: Mapping[str, float]
    fit_warnings: tuple[str, ...] = ()

    @property
    def extremes(self) -> Extremes:
        return next(iter(self.fits.values())).extremes

    @property
    def main(self) -> FittedModel:
        return self.fits[max(self.weights, key=self.weights.__getitem__)]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where one model lets dependence fade, the weights speak for the others."""
        fades = any(fit.model.may_fade for fit in self.fits.values())
        settled = self.extremes.family_warnings if fades else []
        each = (text for fit in self.fits.values() for text in fit.warnings if text not in settled)
        return tuple(dict.fromkeys([*each, *self.fit_warnings]))

    @cached_property
    def predictive(self) -> PredictiveLevels:
        each = {name: fit.predictive for name, fit in self.fits.items()}
        models = [
            replace(predictive.models[0], weight=self.weights[name])
            for name, predictive in each.items()
        ]
        irregular = {
            k: v for predictive in each.values() for k, v in predictive.context.irregular.items()
        }
        context = replace(next(iter(each.values())).context, irregular=irregular)
        past = next(iter(each.values())).past
        varying = [p.context.varying for p in each.values() if p.context.varying]
        if not varying:
            return PredictiveLevels(models, context, past=past)
        # All the models must be asked in the same rows of conditions.
        alongside = tuple(effects for one in varying for effects in one.alongside)
        context = replace(context, varying=replace(varying[0], alongside=alongside))
        return PredictiveLevels(models, context, past=past).under(Scenario())

    def without_past(self) -> Fitted | None:
        each = {name: fit.without_past() for name, fit in self.fits.items()}
        return replace(self, fits=each) if all(each.values()) else None  # type: ignore[arg-type]

    @property
    def title(self) -> str:
        shares = (f"{name} ({np.round(100 * w, 1):g}%)" for name, w in self.weights.items())
        return f"Average of {', '.join(shares)}"

    @property
    def params(self) -> xr.Dataset:
        return self._merged(fit.params for fit in self.fits.values())

    @property
    def stderr(self) -> xr.Dataset:
        return self._merged(fit.stderr for fit in self.fits.values())

    def _merged(self, each: Iterable[xr.Dataset]) -> xr.Dataset:
        parts = []
        for name, dataset in zip(self.fits, each, strict=True):
            private = [
                key
                for key in (*dataset.data_vars, "subset", "member", "component", "edge", AXIS)
                if key in dataset
            ]
            parts.append(dataset.rename({key: f"{name}_{key}" for key in private}))
        return xr.merge(parts, join="outer")
