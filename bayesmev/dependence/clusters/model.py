"""The maxima-and-strings model of Ferro (2003), for extremes that cluster in time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import Space, batch_size, pick
from bayesmev._core.numerics.xp import Values
from bayesmev._core.types import Adjust, Priors, Subsets
from bayesmev.dependence.base import Adjusted, DependenceModel, Streams
from bayesmev.dependence.clusters.extremes import ClusterExtremes
from bayesmev.dependence.clusters.law import ClusterLaw
from bayesmev.dependence.estimates import PointEstimate
from bayesmev.dependence.max_stable.law import ExtremeLaw
from bayesmev.dependence.max_stable.model import FamilyModel
from bayesmev.engines.maximum import find_maximum
from bayesmev.engines.resampling import resample_rows
from bayesmev.engines.target import Target
from bayesmev.families import make_family
from bayesmev.families.base import Family
from bayesmev.families.complete import CompleteDependence
from bayesmev.margins import pairing
from bayesmev.margins.model import MarginModel


@dataclass(frozen=True, eq=False)
class StringsModel(DependenceModel):
    """Its values are the family's, both sets of margins' and, in a bootstrap, the strings."""

    extremes: ClusterExtremes
    subsets: Subsets = None
    # The family's parameters, if they are not to be fitted.
    frozen: Values | None = None
    components: int | None = None
    kind, offers_loo = "strings", False

    @cached_property
    def family(self) -> Family:
        if self.name == CompleteDependence.name:
            return CompleteDependence(self.extremes.names)
        return make_family(self.name, self.extremes.names, self.subsets, self.components)

    @cached_property
    def _of_maxima(self) -> FamilyModel:
        return FamilyModel(self.extremes.of_maxima(self.family), self.name, self.subsets)

    @property
    def space(self) -> Space:
        return self.family.space

    @property
    def options(self) -> dict[str, Any]:
        return {**self.family.options, "frozen": self.frozen}

    def title(self, bayesian: bool) -> str:
        how = "posterior" if bayesian else "by maximum likelihood"
        return f"Maxima and strings, with {self.family.title} block maxima: {how}"

    def law(self, values: Values) -> ClusterLaw:
        extremes, size = self.extremes, len(values["scale"])
        blocks = extremes.block_margins
        of_blocks = blocks.at({key: values[f"block_{key}"] for key in blocks.estimate})
        maxima = ExtremeLaw(of_blocks, size, self.family, self.space.among(values), "poisson")
        resampled = "log_y" in values
        strings = (
            {k: values[k] for k in extremes.strings} if resampled else pick(extremes.strings, None)
        )
        return ClusterLaw(extremes.margins.at(values), size, maxima, strings, values.get("key"))

    def dataset(
        self, values: Values, leading: tuple[str, ...] = (), spread: bool = False
    ) -> xr.Dataset:
        keys = [key for key in values if key.startswith("block_")]
        of_blocks = {key: ((*leading, "variable"), np.array(values[key])) for key in keys}
        return super().dataset(values, leading, spread).assign(of_blocks)

    @property
    def _margin_values(self) -> Values:
        return self.extremes.margins.estimate | _of_blocks(self.first_margins.estimate)

    def maximise(self) -> PointEstimate:
        margins = self._margin_values
        if self.frozen is not None:
            return PointEstimate(margins | self.frozen, ())
        inner = self._of_maxima.maximise()
        return PointEstimate(
            margins | self.space.among(inner.point), tuple(_worded(inner.warnings))
        )

    def refit(self, block: int, rng: np.random.Generator) -> Values:
        """The whole procedure on a resample, in blocks that hold several clusters."""
        extremes, record, size = self.extremes, self.extremes.record, len(self.extremes.record)
        length = min(max(5 * extremes.block, round(size ** (1 / 3))), size // 10)
        rows = resample_rows(size, max(length, 1), rng)
        again = replace(
            extremes.on(record.holding(record.values[rows])), after_gap=record.after_gap[rows]
        )
        values = again.margins.estimate | _of_blocks(again.block_margins.estimate)
        if self.frozen is not None:
            return values | self.frozen | again.strings
        likelihood = again.of_maxima(self.family).likelihood(self.family, False)
        return values | find_maximum(likelihood).values | again.strings

    def read_adjust(self, adjust: Adjust) -> Adjusted:
        return ()

    @property
    def prior_names(self) -> list[str]:
        return [q.name for q in self.space]

    @property
    def first_margins(self) -> MarginModel:
        return self.extremes.block_margins

    def targets(self, priors: Priors, adjust: Adjusted) -> list[Target]:
        if self.frozen is None:
            return self._of_maxima.targets(priors, self._of_maxima.read_adjust(None))
        if priors:
            raise InputError("A frozen family has no parameters to put priors on.")
        return []

    def assemble(
        self, sampled: list[Values], margins: Values, adjust: Adjusted, rng: Streams
    ) -> Values:
        """In the margins of all rows, an exceedance counts as its share of a cluster."""
        size, stream, rows = batch_size(margins), rng(4), self.extremes.margins
        fixed = {k: np.broadcast_to(v, (size, *v.shape)) for k, v in (self.frozen or {}).items()}
        blocks = self.extremes.block_margins
        weight = float(np.mean(blocks.exceedances / rows.exceedances))
        of_rates = np.minimum(weight, 1 / rows.rate_inflation)
        tempered = replace(rows, weights=weight, rate_weights=of_rates)
        direct = tempered.draw_posterior(size, stream)
        of_rows = (
            pairing.coupled(rows, direct, stream)
            if direct
            else rows.wald_draws(stream.standard_normal((size, rows.n_normals)))
        )
        of_rows = pairing.in_step(rows, of_rows)
        # Both sets of margins come from the same storms, so their draws are paired by rank.
        paired = _of_blocks(
            pairing.ranked_like(self.first_margins, margins, margins["shape"], of_rows["shape"])
        )
        keys = {"key": stream.integers(2**30, size=size)}
        return of_rows | (sampled[0] if sampled else fixed) | paired | keys

    def posterior_warnings(self, draws: Values, of_sampler: list[str]) -> list[str]:
        fitted = self.frozen is None
        return _worded(self._of_maxima.posterior_warnings(draws, of_sampler)) if fitted else []

    def memory_warnings(self, adjust: Adjusted) -> list[str]:
        return []

    def centre(self, draws: Values) -> Values:
        return super().centre(draws) | (self.frozen or {})

    def pointwise(self, draws: Values) -> dict[str, xr.DataArray]:
        return {}


def _of_blocks(values: Values) -> Values:
    return {f"block_{key}": value for key, value in values.items()}


def _worded(notes: Iterable[str]) -> list[str]:
    return [f"For the block maxima: {text}".replace("bm.fit", "bm.clusters.fit") for text in notes]
