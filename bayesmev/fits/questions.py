"""The questions that every fit answers."""

from collections.abc import Mapping, Sequence

import pandas as pd
from typing_extensions import TypeVar

from bayesmev._core.checks import Seed
from bayesmev._core.parallel import progress_if_slow
from bayesmev._core.parts import Front
from bayesmev._core.types import Numbers, Rows
from bayesmev.fits.inference.fitted import Fitted
from bayesmev.risk.coefficients import Coefficients
from bayesmev.risk.estimate import Estimate
from bayesmev.risk.events.objects import Asked, OneOrMore

Held = TypeVar("Held", bound=Fitted, default=Fitted, covariant=True)


class Questions(Front[Held]):
    """Risk questions in the data's own units. An event is text or an :class:`Event`."""

    def probability(
        self,
        event: OneOrMore,
        given: Asked | None = None,
        years: Numbers | None = None,
        *,
        empirical: bool = False,
        method: str = "auto",
        count: str | None = None,
    ) -> Estimate:
        """The probability of an event in one observation, or at least once in some years.

        Angular fits give ``1 - exp(-measure of the event)`` (Coles and Tawn 1994).

        Parameters
        ----------
        event : str, Event or a list of them
        given : str or Event, optional
            A condition.
        years : float or list, optional
            Gives ``1 - (1 - P)**(years * per_year)``, which takes rows as independent, or
            ``1 - exp(-years * rate)`` for storms. A tuple of two calendar years, such as
            ``(2030, 2080)``, is a design life: both are included, and any trend is followed.
        empirical : bool
            Also count the rows in the event, in ``.empirical``.
        method : {"auto", "general"}
            ``"general"`` skips any closed form, as a check.
        count : {"rows", "storms"}, optional
            What a question in years counts: by default rows, and storms for an assessment.

        Examples
        --------
        >>> air = bm.datasets.load("leeds_winter")[["PM10", "NO"]]
        >>> fit = bm.fit_mle(bm.RadialExcesses(air, k=100, margin_quantile=0.7), "husler_reiss")
        >>> round(fit.probability("PM10 > 95", given="NO > 400").value, 2)
        0.76
        """
        return self._part.ask(
            lambda predictive: predictive.probability(
                event, given, years, empirical, method, count=count
            )
        )

    def return_period(self, event: OneOrMore, *, count: str | None = None) -> Estimate:
        """The mean number of years between the rows, or the storms, that are in an event.

        For rows it is ``1 / (P * per_year)``, and for storms that times :meth:`mean_duration` in
        rows (Leadbetter 1983). ``count`` is as for :meth:`probability`.

        Examples
        --------
        >>> air = bm.datasets.load("leeds_winter")[["PM10", "NO"]]
        >>> sample = bm.RadialExcesses(air, k=100, margin_quantile=0.7, per_year=120)
        >>> round(bm.fit_mle(sample, "husler_reiss").return_period("NO > 600").value)
        3
        """
        return self._part.ask(lambda predictive: predictive.return_period(event, count))

    def mean_duration(self, event: OneOrMore, unit: str = "rows") -> Estimate:
        """How long a storm that enters an event stays in it, in all.

        This is the reciprocal of the event's extremal index (Leadbetter 1983).

        Parameters
        ----------
        event : str, Event or a list of them
        unit : {"rows", "hours", "days"}

        Examples
        --------
        >>> series = bm.clusters.simulate_m4(20_000, [[1, 1, 1], [1, 1, 1]], random_seed=1)
        >>> round(bm.fit_mle(bm.ThresholdExcesses(series["x1"])).mean_duration("x1 > 1e4").value)
        3
        """
        return self._part.ask(lambda predictive: predictive.mean_duration(event, unit))

    def return_level(
        self,
        variable: str | None = None,
        years: Numbers | None = None,
        joint_with: Asked | None = None,
        given: Asked | None = None,
        *,
        probability: Numbers | None = None,
        count: str | None = None,
    ) -> Estimate:
        """The level ``x`` with ``P(variable > x and joint_with | given) = 1 / (years * per_year)``.

        Parameters
        ----------
        variable : str
            A column, or arithmetic on columns. If it falls as every variable in it grows more
            extreme (see ``lower=``), the level is one to fall below. A lone variable needs no name.
        years : float or list
        joint_with, given : str or Event, optional
        probability : float or list, optional
            In place of ``years``, the chance in one observation. With it, the risk over them,
            and then ``years=(2030, 2080)`` is a design life (Rootzén and Katz 2013).
        count : {"rows", "storms"}, optional
            What a question in years counts: by default rows, and storms for an assessment.

        Returns
        -------
        Estimate
            NaN, with a warning, where ``joint_with`` alone is rarer than the target.

        Examples
        --------
        >>> air = bm.datasets.load("leeds_winter")[["PM10", "NO", "SO2"]]
        >>> sample = bm.RadialExcesses(air, k=100, margin_quantile=0.7, per_year=120)
        >>> fit = bm.fit_mle(sample, "husler_reiss")
        >>> levels = fit.return_level("PM10", [10, 50], joint_with="NO > 400 and SO2 > 40")
        >>> levels.value.round().values
        array([180., 196.])
        """
        return self._part.ask(
            lambda predictive: predictive.return_level(
                variable, years, joint_with, given, probability, count
            )
        )

    def return_curve(
        self,
        x: str,
        y: str,
        years: Numbers,
        joint_with: Asked | None = None,
        *,
        points: int = 20,
        count: str | None = None,
    ) -> Estimate:
        """The pairs of levels that are exceeded together once in ``years``, with a band.

        Returns
        -------
        Estimate
            Levels of ``y`` over ``point``, with the levels of ``x`` as a coordinate of that name.
            The curve spans the region above both thresholds. Where many draws' curves
            have already ended, one end of the band is NaN, with a warning.

        Examples
        --------
        >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), quantile=0.95, per_year=580)
        >>> curve = bm.fit_mle(sea, "logistic").return_curve("wave", "surge", 10, points=5)
        >>> list(curve.to_dataframe().columns)
        ['wave', 'value', 'lower', 'upper']
        """
        return self._part.ask(
            lambda predictive: predictive.return_curve(x, y, years, joint_with, points, count)
        )

    def expected_count(self, levels: Mapping[str, float], given: Asked | None = None) -> Estimate:
        """The expected number of variables above their levels, given that one is.

        This is the fragility index of Geluk, de Haan and de Vries (2007), at finite levels.

        Parameters
        ----------
        levels : mapping from column name to level
        given : str or Event, optional
            The name of the one that is, or any event. By default, that at least one is.

        Examples
        --------
        >>> z = bm.family("logistic", alpha=0.5, dim=4).max_stable(5000, random_seed=1)
        >>> fit = bm.fit_mle(bm.RadialExcesses(np.log(z)), "logistic")
        >>> round(fit.expected_count(dict.fromkeys(fit.sample.names, 5)).value)
        2
        """
        return self._part.ask(lambda predictive: predictive.expected_count(levels, given))

    def extremal_coefficient(
        self, variables: Sequence[str] | None = None, *, quantile: float | None = None
    ) -> Estimate:
        """``V(1, ..., 1)``: the effective number of independent variables in the limit.

        ``quantile`` is as for :meth:`chi`.

        Examples
        --------
        >>> w = bm.family("logistic", alpha=0.5, dim=4).rvs(2000, random_seed=1)
        >>> round(bm.fit_mle(bm.Angles(w), "logistic").extremal_coefficient().value, 1)
        2.0
        """
        return self._part.ask(
            lambda predictive: Coefficients.of(
                predictive, variables, quantile
            ).extremal_coefficient()
        )

    def chi(
        self, variables: Sequence[str] | None = None, *, quantile: float | None = None
    ) -> Estimate:
        """``R(1, ..., 1)``: the limiting chance that all are extreme, given that one is.

        Parameters
        ----------
        variables : list of str, optional
        quantile : float, optional
            Gives it at a finite level, as ``P(all pass this quantile) / (1 - quantile)`` (Coles,
            Heffernan and Tawn 1999). A conditional model has no limit, and takes 0.99 by default.

        Examples
        --------
        >>> w = bm.family("logistic", alpha=0.5, dim=4).rvs(2000, random_seed=1)
        >>> round(bm.fit_mle(bm.Angles(w), "logistic").chi(["x1", "x3"]).value, 1)
        0.6
        """
        return self._part.ask(
            lambda predictive: Coefficients.of(predictive, variables, quantile).chi()
        )

    def eta(
        self, variables: Sequence[str] | None = None, *, quantile: float | None = None
    ) -> Estimate:
        """How fast dependence fades: all pass a level of chance ``p`` with about ``p**(1 / eta)``.

        It is 1 where dependence lasts, and ``1 / d`` for independence (Ledford and Tawn 1996).
        With ``quantile``, as for :meth:`chi`, that holds exactly at ``p = 1 - quantile``.

        Examples
        --------
        >>> rows = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 9000)
        >>> round(bm.fit_mle(bm.ThresholdExcesses(rows), "gaussian").eta().value, 1)
        0.8
        """
        return self._part.ask(
            lambda predictive: Coefficients.of(predictive, variables, quantile).eta()
        )

    def pickands(
        self,
        t: Numbers | Rows,
        variables: Sequence[str] | None = None,
        *,
        quantile: float | None = None,
    ) -> Estimate:
        """The Pickands function ``A(t) = V(1 / t)`` (Pickands 1981).

        Parameters
        ----------
        t : array_like
            A point of the simplex, or rows of them. With two variables, a number or a vector of
            other than two numbers is read as the first coordinate.
        variables, quantile : optional
            As for :meth:`chi`.

        Examples
        --------
        >>> w = bm.family("logistic", alpha=0.5, dim=2).rvs(2000, random_seed=1)
        >>> bm.fit_mle(bm.Angles(w), "logistic").pickands([0, 0.5, 1]).value.round(1).values
        array([1. , 0.7, 1. ])
        """
        return self._part.ask(
            lambda predictive: Coefficients.of(predictive, variables, quantile).pickands(t)
        )

    def simulate(
        self, n: int, given: Asked | None = None, *, random_seed: Seed = None
    ) -> pd.DataFrame:
        """Extreme outcomes in the data's units, from the predictive law.

        Parameters
        ----------
        n : int
        given : str or Event, optional
            The event to draw from; by default, that some variable exceeds its threshold.
        random_seed : int or Generator, optional

        Examples
        --------
        >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), quantile=0.95)
        >>> storms = bm.fit_mle(sea, "logistic").simulate(500, given="wave > 10", random_seed=1)
        >>> bool(storms["wave"].min() > 10)
        True
        """
        with progress_if_slow("Answering"):
            return self._part.answer(lambda predictive: predictive.simulate(n, given, random_seed))
