"""A fit of the maxima-and-strings model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError, announce
from bayesmev.clusters.law import ClusterLaw
from bayesmev.clusters.strings import (
    LONGEST_RUN,
    STRING_KEYS,
    ClusterSample,
    CompleteDependence,
    depth,
)
from bayesmev.families import make_family
from bayesmev.families.base import Family
from bayesmev.inference.base import Fit, Variation, family_arrays, margin_arrays, read_only
from bayesmev.inference.maximum import find_maximum
from bayesmev.inference.posterior import (
    by_chain,
    inference_data,
    posterior_columns,
    sampler_facts,
    with_tails_replicated,
)
from bayesmev.inference.resampling import replicates, resample_rows
from bayesmev.margins.margin import intensity_of
from bayesmev.numerics.parameters import pick
from bayesmev.numerics.xp import Values
from bayesmev.risk.answers import Oracle, label_of
from bayesmev.risk.context import Context
from bayesmev.risk.estimate import Answer, Estimate
from bayesmev.risk.estimator import Ensemble
from bayesmev.risk.events import Run
from bayesmev.risk.extreme_law import ExtremeLaw
from bayesmev.samples.rates import Rates

REFITS = 200


def family_of(state: Mapping[str, Any], names: tuple[str, ...]) -> Family:
    if state["family"] == CompleteDependence.name:
        return CompleteDependence(names)
    return make_family(state["family"], names, **state["family_options"])


def margin_values(sample: ClusterSample) -> Values:
    """The margins of all rows, and under ``block_`` names those of the block maxima."""
    return {
        **sample.margins._values,
        **{f"block_{key}": v for key, v in sample._block_margins._values.items()},
    }


def _of_blocks(values: Values) -> Values:
    return {key: values[f"block_{key}"] for key in ("shape", "scale", "rate")}


@dataclass(frozen=True)
class Refit:
    """The whole procedure, on a sample or on a block resample of it."""

    sample: ClusterSample
    family: Family
    fixed: Values | None

    def point(self, sample: ClusterSample) -> Values:
        if self.fixed is not None:
            return {**margin_values(sample), **self.fixed}
        likelihood = sample._dependence_sample(self.family)._likelihood(self.family, False)
        return {**margin_values(sample), **find_maximum(likelihood).values}

    def __call__(self, rng: np.random.Generator) -> Values:
        table = self.sample._table
        length = min(
            max(5 * self.sample.block, round(self.sample.n_rows ** (1 / 3))),
            self.sample.n_rows // 10,
        )
        rows = resample_rows(self.sample.n_rows, max(length, 1), rng)
        again = self.sample._remade(table.rows(rows), after_gap=table.after_gap[rows])
        return {**self.point(again), **again._strings}

    def many(
        self, n: Any, random_seed: Any, executor: Any, progressbar: bool
    ) -> tuple[Values, list[str]]:
        found, notes = replicates(self, n, random_seed, executor, progressbar)
        rows = np.arange(max(int(refit["n_points"]) for refit in found))
        for refit in found:
            refit |= {
                key: refit[key][np.minimum(rows, refit["n_points"] - 1)] for key in STRING_KEYS
            }
        return {key: np.array([refit[key] for refit in found]) for key in found[0]}, notes


class ClusterFit(Fit):
    """The maxima-and-strings model of Ferro (2003), from :func:`fit_mle` or :func:`fit`.

    Questions are about single observations; ``chi`` and ``extremal_coefficient`` describe the
    block maxima. A maximum-likelihood fit gets its errors and intervals from 200 block-bootstrap
    refits, made when first needed. See :class:`bayesmev.Fit` for what all fits share.

    Attributes
    ----------
    block : int
        The block length, in rows.
    extremal_index : float
    idata
        ArviZ data, for a posterior.

    Examples
    --------
    >>> series = bm.clusters.simulate_m4(20_000, [[1, 4], [4, 1]], random_seed=1)
    >>> fit = bm.clusters.fit_mle(series, "complete")
    >>> fit.probability("x1 + x2 > 2000").value < fit.block_probability("x1 + x2 > 2000").value
    True
    """

    _kind = "clusters"
    _cheap_intervals = False

    def __init__(self, sample: ClusterSample, state: dict[str, Any]) -> None:
        self.sample, self._state = sample, read_only(state)
        self.family, self._family = state["family"], family_of(state, sample.names)
        self.block, self.extremal_index = sample.block, sample.extremal_index
        self._chains = state.get("settings", {}).get("chains")

    @property
    def _refit(self) -> Refit:
        fixed = {q.name: self._state["point"][q.name] for q in self._family.space}
        return Refit(self.sample, self._family, fixed if self._state["frozen"] else None)

    @cached_property
    def _draws(self) -> Values:
        if "draws" in self._state:
            return self._state["draws"]
        draws, notes = self._refit.many(REFITS, self._state["random_seed"], None, True)
        announce(notes)
        return draws

    def bootstrap(
        self,
        n: int = REFITS,
        *,
        random_seed: Seed = None,
        executor: Any = None,
        progressbar: bool = True,
    ) -> "ClusterFit":
        """The same maximum-likelihood fit, with ``n`` circular block-bootstrap refits.

        Examples
        --------
        >>> series = bm.clusters.simulate_m4(2000, [[1, 4], [4, 1]], random_seed=1)
        >>> fit = bm.clusters.fit_mle(series, "complete").bootstrap(20, random_seed=1)
        >>> fit.probability("x1 + x2 > 500").draws.shape
        (20,)
        """
        if self._chains:
            raise InputError("A posterior has its own intervals; bootstrap a fit from fit_mle.")
        draws, notes = self._refit.many(n, random_seed, executor, progressbar)
        return ClusterFit(
            self.sample,
            {**self._state, "draws": draws, "warnings": [*self.warnings, *announce(notes)]},
        )

    def _dataset(
        self, values: Values, leading: tuple[str, ...] = (), spread: bool = False
    ) -> xr.Dataset:
        arrays, coords = family_arrays(self._family, values, leading)
        arrays |= margin_arrays(self.sample.margins, values, leading, spread)
        arrays |= {
            key: ((*leading, "variable"), np.array(v))
            for key, v in values.items()
            if key.startswith("block_")
        }
        return xr.Dataset(arrays, {**coords, "variable": list(self.sample.names)})

    @property
    def params(self) -> xr.Dataset:
        point = self._state["point"]
        return self._dataset(
            {key: self._draws[key].mean(axis=0) for key in point} if self._chains else point
        )

    @property
    def stderr(self) -> xr.Dataset:
        return self._dataset(
            {key: self._draws[key].std(axis=0, ddof=1) for key in self._state["point"]}, spread=True
        )

    @property
    def _posterior(self) -> xr.Dataset:
        if not self._chains:
            raise AttributeError("Only a fit from bm.clusters.fit has a posterior.")
        return self._dataset(by_chain(self._draws, self._chains), ("chain", "draw"))

    @property
    def idata(self) -> Any:
        return inference_data({"posterior": self._posterior}, self._state["statistics"])

    def predictive_idata(self, *, random_seed: Seed = None) -> Any:
        """``idata`` with replicated tails; see :meth:`bayesmev.BayesFit.predictive_idata`."""
        return with_tails_replicated(self, {"posterior": self._posterior}, random_seed)

    def _columns(self) -> Mapping[str, xr.Dataset]:
        return (
            posterior_columns(self.params, self.stderr, self._posterior)
            if self._chains
            else super()._columns()
        )

    def _law(self, values: Values) -> ClusterLaw:
        sample, size = self.sample, len(values["scale"])
        of_blocks = sample._block_margins._at(_of_blocks(values))
        own = {q.name: values[q.name] for q in self._family.space}
        maxima = ExtremeLaw(of_blocks, size, self._family, own, "poisson")
        strings = (
            {key: values[key] for key in sample._strings}
            if "log_y" in values
            else pick(sample._strings, None)
        )
        return ClusterLaw(sample.margins._at(values), size, maxima, strings, values.get("key"))

    @cached_property
    def _oracle(self) -> Oracle:
        sample, centre = self.sample, self._law(pick(self._state["point"], None))
        model = Ensemble(centre, lambda: self._law(self._draws), plug_in=not self._chains)
        return Oracle(
            [model],
            Context(sample.names, sample.margins, sample._table, sample._rates),
            self._chains,
        )

    @cached_property
    def _block_oracle(self) -> Oracle:
        sample = self.sample
        model = self._oracle.models[0].mapped(lambda law: law.maxima)  # type: ignore[attr-defined]
        return Oracle(
            [model],
            Context(sample.names, sample._block_margins, sample._maxima, Rates()),
            self._chains,
        )

    def probability(
        self,
        event: Any,
        given: Any = None,
        years: Any = None,
        *,
        empirical: bool = False,
        method: str = "auto",
        consecutive: int = 1,
    ) -> Estimate:
        """The probability that one observation is in the event, corrected for clustering.

        With ``consecutive``, that this many in a row are, starting at a given time. The other
        arguments are those of :meth:`bayesmev.Fit.probability`.

        Examples
        --------
        >>> series = bm.clusters.simulate_m4(20_000, [[1, 1], [1, 1]], random_seed=1)
        >>> fit = bm.clusters.fit_mle(series["x1"], "complete", quantile=0.99)
        >>> two, one = (fit.probability("x1 > 200", consecutive=n).value for n in (2, 1))
        >>> round(two / one, 1)
        0.5
        """
        length = checks.count(consecutive, "consecutive", 1, LONGEST_RUN)
        if length > 1:
            read = self._oracle.context.event
            several = isinstance(event, list | tuple)
            event = (
                [Run(read(each), length) for each in event] if several else Run(read(event), length)
            )
        answer = super().probability(event, given, years, empirical=empirical, method=method)
        if years is not None:
            answer._note(
                [
                    "Failures come in clusters, so this risk over years, which takes them as "
                    "independent, is an upper bound."
                ]
            )
        return answer

    def block_probability(self, event: Any, *, empirical: bool = False) -> Estimate:
        """The uncorrected probability: that a block's componentwise maximum is in the event.

        Examples
        --------
        >>> series = bm.clusters.simulate_m4(5000, [[1, 4], [4, 1]], random_seed=1)
        >>> fit = bm.clusters.fit_mle(series, "complete")
        >>> fit.block_probability("x1 + x2 > 2000").value > 0.001
        True
        """
        answer = self._block_oracle.probability(event, None, None, empirical, "auto")
        return answer._retitled(f"{answer.question}, for the maxima of {self.block} rows")

    def probability_ratio(self, event: Any) -> Estimate:
        """``block_probability`` over ``probability``: how far the uncorrected one overstates.

        Examples
        --------
        >>> series = bm.clusters.simulate_m4(5000, [[1, 4], [4, 1]], random_seed=1)
        >>> bm.clusters.fit_mle(series, "complete").probability_ratio("x1 + x2 > 2000").value > 1
        True
        """
        (top, _), (bottom, notes) = (
            self._block_oracle.chance(event, None),
            self._oracle.chance(event, None),
        )
        if bottom.value() == 0:
            raise InputError(
                f"{label_of(event)!r} has probability zero under the fit, so there is no ratio."
            )

        def draws() -> np.ndarray:
            return top.draws() / np.where(bottom.draws() > 0, bottom.draws(), np.nan)

        title = f"Block probability over that of one observation, for {label_of(event)}"
        return Estimate(
            title, [Answer(top.value() / bottom.value(), draws)], notes=notes, chains=self._chains
        )

    def simulate_clusters(
        self, n: int, given: Any = None, *, random_seed: Seed = None
    ) -> pd.DataFrame:
        """Whole clusters at the central estimates, indexed by ``cluster`` and time ``step``.

        Parameters
        ----------
        n : int
        given : str or Event, optional
            An event for the block's maxima; by default that one exceeds its threshold.
        random_seed : int or Generator, optional

        Examples
        --------
        >>> series = bm.clusters.simulate_m4(5000, [[1, 4], [4, 1]], random_seed=1)
        >>> storms = bm.clusters.fit_mle(series, "complete").simulate_clusters(50, random_seed=1)
        >>> storms.groupby("cluster").ngroups
        50
        """
        rng, sample, oracle = checks.generator(random_seed), self.sample, self._block_oracle
        model = replace(oracle.models[0], plug_in=True)
        maxima = replace(oracle, models=[model]).simulate(n, given, rng).to_numpy()
        strings, point = sample._strings, self._state["point"]
        sizes = np.bincount(strings["string"])
        chosen = rng.integers(len(sizes), size=len(maxima))
        cluster = np.repeat(np.arange(len(maxima)), sizes[chosen])
        first = np.repeat(
            (np.cumsum(sizes) - sizes)[chosen] - (np.cumsum(sizes[chosen]) - sizes[chosen]),
            sizes[chosen],
        )
        rows = first + np.arange(len(cluster))
        of_blocks = sample._block_margins._with(_of_blocks(point))
        intensity = intensity_of(np.exp(strings["log_y"][rows] - depth(of_blocks, maxima)[cluster]))
        columns = {
            name: m.sign * m.level(intensity[:, j])
            for j, (name, m) in enumerate(sample.margins._at(point).items())
        }
        index = pd.MultiIndex.from_arrays(
            [cluster, strings["offset"][rows]], names=["cluster", "step"]
        )
        return pd.DataFrame(columns, index)

    def _variations(self) -> list[Variation]:
        def refit(changes: dict[str, Any]) -> Any:
            def run() -> ClusterFit:
                again = self.sample._remade(**changes)
                kept = {key: self._state[key] for key in ("family", "family_options", "frozen")}
                return ClusterFit(
                    again,
                    {**kept, "point": self._refit.point(again), "random_seed": 0, "warnings": []},
                )

            return run

        return [(setting, at, refit(changes)) for setting, at, changes in self.sample._variations()]

    @property
    def _title(self) -> str:
        how = "posterior" if self._chains else "by maximum likelihood"
        return f"Maxima and strings, with {self._family.title} block maxima: {how}"

    def _facts(self) -> dict[str, str]:
        return {**self.sample._facts(), **(sampler_facts(self._state) if self._chains else {})}
