"""A fit of the maxima-and-strings model."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError
from bayesmev._core.parts import fronted
from bayesmev._core.types import Executor, Numbers
from bayesmev.dependence.clusters.extremes import LONGEST_RUN
from bayesmev.dependence.clusters.law import ClusterLaw
from bayesmev.dependence.clusters.model import StringsModel
from bayesmev.fits.base import Fit
from bayesmev.fits.inference.conditioned import conditioned
from bayesmev.fits.inference.fitted import FittedModel
from bayesmev.fits.inference.maximum_likelihood import REFITS, Maximised
from bayesmev.fits.questions import Held
from bayesmev.fits.shared import WithPosterior
from bayesmev.margins.margin import measure_of
from bayesmev.risk.context import Context
from bayesmev.risk.estimate import Answer, Estimate
from bayesmev.risk.events.objects import Asked, OneOrMore
from bayesmev.risk.events.predicates import Run
from bayesmev.risk.laws import Law
from bayesmev.risk.predictive import Predictive, label_of


class FitOfRuns(Fit[Held]):
    """A cluster fit, under any conditions: it answers for runs of rows too."""

    def at(
        self,
        table: pd.DataFrame | Mapping | None = None,
        /,
        *,
        time: object = None,
        **covariates: object,
    ) -> "FitOfRuns":
        """As :meth:`bayesmev.Fit.at`; the result's ``probability`` takes ``consecutive`` too.

        Examples
        --------
        >>> series = bm.clusters.simulate_m4(5000, [[1, 1], [1, 1]], random_seed=1)["x1"] ** 0.1
        >>> fit = bm.clusters.fit_mle(series, "complete", formula="trend", per_year=100)
        >>> fit.at(time=40).probability("x1 > 1.7", consecutive=2).value > 0
        True
        """
        return fronted(FitOfRuns, conditioned(self._part, table, time, covariates))

    def probability(
        self,
        event: OneOrMore,
        given: Asked | None = None,
        years: Numbers | None = None,
        *,
        empirical: bool = False,
        method: str = "auto",
        count: str | None = None,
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
        caveat = (
            "Failures come in clusters, so this risk over years, which takes them as independent, "
            "is an upper bound. Pass count='storms' for the risk itself."
        )
        caveats = [] if years is None or count == "storms" else [caveat]

        def answer(predictive: Predictive) -> Estimate:
            asked, read = event, predictive.context.event
            if length > 1:
                asked = (
                    [Run(read(each), length) for each in event]
                    if isinstance(event, list | tuple)
                    else Run(read(event), length)
                )
            return predictive.probability(
                asked, given, years, empirical, method, "", caveats, count
            )

        return self._part.ask(answer)


class ClusterFit(FitOfRuns[FittedModel[StringsModel]], WithPosterior[FittedModel[StringsModel]]):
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

    @property
    def family(self) -> str:
        return self._part.model.name

    @property
    def block(self) -> int:
        return self._part.model.extremes.block

    @property
    def extremal_index(self) -> float:
        return self._part.model.extremes.times.extremal_index

    @property
    def _of_blocks(self) -> Predictive:
        """What answers questions about the block maxima."""

        def maxima(law: Law) -> Law:
            assert isinstance(law, ClusterLaw)
            return law.maxima

        predictive, extremes = self._part.predictive, self._part.model.extremes
        context = Context(
            extremes.names, extremes.block_margins, extremes.maxima, extremes.maxima.rates
        )
        if extremes.margins.regressed:
            raise InputError(
                "Under a formula, block maxima are in no one year's units. Ask about rows."
            )
        return Predictive([predictive.models[0].mapped(maxima)], context, predictive.chains)

    def bootstrap(
        self,
        n: int = REFITS,
        *,
        random_seed: Seed = None,
        executor: Executor | None = None,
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
        if not isinstance(self._part, Maximised):
            raise InputError("A posterior has its own intervals; bootstrap a fit from fit_mle.")
        refitted = self._part.bootstrap(n, 1, random_seed, executor, progressbar)
        return fronted(ClusterFit, refitted, sample=self.sample)

    def block_probability(self, event: OneOrMore, *, empirical: bool = False) -> Estimate:
        """The uncorrected probability: that a block's componentwise maximum is in the event.

        Examples
        --------
        >>> series = bm.clusters.simulate_m4(5000, [[1, 4], [4, 1]], random_seed=1)
        >>> fit = bm.clusters.fit_mle(series, "complete")
        >>> fit.block_probability("x1 + x2 > 2000").value > 0.001
        True
        """
        suffix = f", for the maxima of {self.block} rows"
        return self._of_blocks.probability(event, empirical=empirical, suffix=suffix)

    def probability_ratio(self, event: Asked) -> Estimate:
        """``block_probability`` over ``probability``: how far the uncorrected one overstates.

        Examples
        --------
        >>> series = bm.clusters.simulate_m4(5000, [[1, 4], [4, 1]], random_seed=1)
        >>> bm.clusters.fit_mle(series, "complete").probability_ratio("x1 + x2 > 2000").value > 1
        True
        """
        (top, _), (bottom, notes) = (
            self._of_blocks.chance(event, None),
            self._part.predictive.chance(event, None),
        )
        if bottom.value() == 0:
            raise InputError(
                f"{label_of(event)!r} has probability zero under the fit, so there is no ratio."
            )

        def draws() -> np.ndarray:
            return top.draws() / np.where(bottom.draws() > 0, bottom.draws(), np.nan)

        title = f"Block probability over that of one observation, for {label_of(event)}"
        return Estimate(
            title,
            [Answer(top.value() / bottom.value(), draws)],
            notes=notes,
            chains=self._of_blocks.chains,
        )

    def simulate_clusters(
        self, n: int, given: Asked | None = None, *, random_seed: Seed = None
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
        rng, extremes = checks.generator(random_seed), self._part.model.extremes
        model = replace(self._of_blocks.models[0], plug_in=True)
        maxima = replace(self._of_blocks, models=[model]).simulate(n, given, rng).to_numpy()
        strings, point = extremes.strings, self._part.point
        sizes = np.bincount(strings["string"])
        chosen = rng.integers(len(sizes), size=len(maxima))
        cluster = np.repeat(np.arange(len(maxima)), sizes[chosen])
        first = np.repeat(
            (np.cumsum(sizes) - sizes)[chosen] - (np.cumsum(sizes[chosen]) - sizes[chosen]),
            sizes[chosen],
        )
        rows = first + np.arange(len(cluster))
        of_blocks = extremes.block_margins
        of_blocks = of_blocks.moved_to({key: point[f"block_{key}"] for key in of_blocks.estimate})
        measure = measure_of(
            np.exp(strings["log_y"][rows] - of_blocks.exponential_scale(maxima)[cluster])
        )
        columns = {
            name: m.sign * m.level(measure[:, j])
            for j, (name, m) in enumerate(extremes.margins.at(point).items())
        }
        index = pd.MultiIndex.from_arrays(
            [cluster, strings["offset"][rows]], names=["cluster", "step"]
        )
        return pd.DataFrame(columns, index)
