"""The one call."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmev._core import advice, checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError, announce, muted
from bayesmev._core.parts import fronted
from bayesmev._core.types import (
    Columns,
    Data,
    Executor,
    FilePath,
    Formula,
    Labels,
    Limits,
    Lower,
    Numbers,
    PerColumn,
    PerYear,
    StormGap,
    Tide,
)
from bayesmev.dependence.censored import CensoredExtremes, MaximaExtremes
from bayesmev.engines.sampling import CHAINS, DRAWS, TARGET_ACCEPT, TUNE, SamplerSettings
from bayesmev.fits.base import Fit
from bayesmev.fits.inference.assessed import Assessed, Finding
from bayesmev.fits.inference.populated import Populated
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.fits.reporting import Asking, Lettering, Texts
from bayesmev.fits.samples import SAMPLES
from bayesmev.fits.samples.base import Sample
from bayesmev.fits.shared import WithPosterior
from bayesmev.margins.scenario import at_time
from bayesmev.margins.shrunk import ShrunkMargins
from bayesmev.records.covariates import with_covariates
from bayesmev.records.history.past import Beliefs, Histories
from bayesmev.records.record import Record
from bayesmev.risk.events.objects import Asked
from bayesmev.workflow.assess import population_tables
from bayesmev.workflow.assess.choices import Choices
from bayesmev.workflow.assess.draws import inference_data
from bayesmev.workflow.assess.held_out import held_out
from bayesmev.workflow.assess.limits import limits_argument
from bayesmev.workflow.assess.margins import to_fit_again
from bayesmev.workflow.assess.models import FAMILIES, Engine, Named, censored, checked, compared
from bayesmev.workflow.assess.populations import ORDINARY
from bayesmev.workflow.assess.reading import Reading, Table, read
from bayesmev.workflow.assess.thresholds import at_single_thresholds
from bayesmev.workflow.assess.tides import tide_argument
from bayesmev.workflow.compare.ranking import Ranking
from bayesmev.workflow.report import write_page

# Independent draws can be fewer than those of NUTS.
FEW_DRAWS, FEW_CHAINS = 500, 2
# Families are compared on no more variables than this.
MOST_COMPARED = 4


class Assessment(WithPosterior[Any]):
    """From :func:`assess`: a :class:`Fit` whose questions in years count storms.

    Attributes
    ----------
    findings : DataFrame
        By what was ``checked``: what was ``found``, and what was ``done``. The last row has the
        calls that repeat the fit.
    calls : str
        That call, as Python text, with its options written out. It names the record ``data``, and
        any covariates ``covariates``, any labels ``labels``, and any predictions, history
        and beliefs by their arguments' names.
    populations : DataFrame
        Each population's storms a year: ``value``, ``lower`` and ``upper``.
    membership : DataFrame
        For each large storm, by its time, the probability of each population.

    Examples
    --------
    >>> study = bm.assess(bm.datasets.load("port_pirie"), random_seed=1)
    >>> study.findings.set_index("checked").loc["trend", "found"]
    'None found.'
    """

    _part: Assessed

    @property
    def findings(self) -> pd.DataFrame:
        repeat = Finding("calls", "These repeat the fit.", self.calls)
        return pd.DataFrame([*self._part.findings, repeat])

    @property
    def calls(self) -> str:
        return self._part.calls

    @property
    def populations(self) -> pd.DataFrame:
        return population_tables.rates(self._part)

    @property
    def membership(self) -> pd.DataFrame:
        return population_tables.membership(self._part)

    @cached_property
    def sample(self) -> Sample:
        extremes = self._part.extremes
        if len(extremes.names) == 1 and isinstance(extremes.margins, ShrunkMargins):
            # A plain formula needs more rows than a shrunk one.
            with muted(), suppress(InputError):
                margins = to_fit_again(extremes.margins, extremes.in_blocks)
                assert isinstance(extremes, CensoredExtremes | MaximaExtremes)
                assert margins.source is not None
                levels = extremes.levels if extremes.in_blocks else margins.thresholds
                extremes = replace(extremes, record=margins.source, margins=margins, levels=levels)
        return fronted(SAMPLES[extremes.title], extremes)

    @property
    def _posterior(self) -> Posterior:
        main = self._part.main
        assert isinstance(main, Posterior)
        return main

    @property
    def idata(self) -> Any:
        """The draws that the answers use, as ArviZ data; see the manual's page on the method."""
        return inference_data(self._part.fit)

    def predictive_idata(self, *, random_seed: Seed = None) -> Any:
        """``idata`` with each variable's largest values, and as many replicates from each draw.

        Examples
        --------
        >>> study = bm.assess(bm.datasets.load("port_pirie"), random_seed=1)
        >>> list(study.predictive_idata(random_seed=1)["posterior_predictive"].data_vars)
        ['tail_sea_level']
        """
        return inference_data(self._part.fit, checks.generator(random_seed))

    def at(
        self,
        table: pd.DataFrame | Mapping | None = None,
        /,
        *,
        time: object = None,
        **covariates: object,
    ) -> Fit:
        """As :meth:`Fit.at`, and with ``population=`` for the storms of one population alone.

        Without a season or a trend, every time has the same answers.
        """
        predictive = self._part.predictive
        if not predictive.populations and "population" not in predictive.used:
            if covariates.pop("population", ORDINARY) != ORDINARY:
                raise InputError(
                    f"This assessment has only the population {ORDINARY!r}; see its findings. If "
                    "you know of another, label its storms with populations=."
                )
            if table is None and time is None and not covariates:
                return self
        lone = table is None and not covariates and pd.api.types.is_scalar(time)
        if lone and time is not None and not predictive.used:
            at_time(time, self._part.extremes.record, False)
            announce([f"This fit is the same at all times; see its findings. {advice.FIT_A_TREND}"])
            return self
        return super().at(table, time=time, **covariates)

    def _engine(self, executor: Executor | None, progressbar: bool) -> Engine:
        fit = self._part.fit
        settings = fit.settings if isinstance(fit, Populated) else self._posterior.settings
        return Engine(settings, executor, progressbar)

    def compare(self, *, executor: Executor | None = None, progressbar: bool = True) -> Ranking:
        """Rank families of both classes on the assessment's margins, of its first four variables.

        Their dependence is the same in all conditions; :func:`compare` takes ``dependence=``.

        Examples
        --------
        >>> study = bm.assess(bm.datasets.load("leeds_winter")[["NO", "PM10"]], random_seed=1)
        >>> len(study.compare().table)
        4
        """
        extremes = self._part.extremes
        if not extremes.in_blocks:
            extremes = censored(extremes.margins.select(extremes.names[:MOST_COMPARED]))
        # NUTS needs more steps than the independent draws of the assessment.
        settings = self._engine(executor, progressbar).settings
        longer = replace(
            settings, chains=max(settings.chains, CHAINS), draws=min(2 * settings.draws, DRAWS)
        )
        return compared(extremes, Engine(longer, executor, progressbar), FAMILIES)

    def backtest(
        self,
        years: Numbers = (1, 5),
        folds: int = 4,
        *,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """:func:`backtest`, on this record and with these options."""
        return held_out(*self._inputs, self._engine(executor, progressbar), years, folds)

    @property
    def _inputs(self) -> tuple[Record, Choices]:
        extremes = self._part.extremes
        record = with_covariates(extremes.margins.in_units(extremes.record), None)
        record = replace(record, storm_gaps=extremes.record.storms.gaps)
        return record, Choices(**self._part.overrides)

    def sensitivity(self, event: Asked, *, progressbar: bool = True) -> pd.DataFrame:
        """As :meth:`Fit.sensitivity`. The default model is assessed again at single thresholds."""
        if not self._posterior.model.holds_bulk or self._part.extremes.in_blocks:
            return super().sensitivity(event, progressbar=progressbar)
        return at_single_thresholds(
            self._part, *self._inputs, self._engine(None, progressbar), event
        )

    def report(
        self,
        path: FilePath,
        events: Sequence[Asked] = (),
        *,
        levels: Sequence[Mapping[str, Any]] = (),
        contours: Sequence[Mapping[str, Any]] = (),
        losses: Sequence[Mapping[str, Any] | str] = (),
        title: str | None = None,
        names: Texts = None,
        units: Texts = None,
        progressbar: bool = True,
        executor: Executor | None = None,
    ) -> Path:
        """As :meth:`Fit.report`, with the findings and a backtest.

        With nothing asked, it gives each variable's 10-year and 100-year levels.
        """
        asking = Asking.read(events, levels, contours, losses)
        lettering = Lettering.read(title, names, units, self._part.extremes.names)
        backtest = partial(self.backtest, executor=executor, progressbar=progressbar)
        return write_page(self._part, path, asking, lettering, progressbar, backtest=backtest)


def settings_for(
    reading: Reading, draws: int | None, tune: int, chains: int | None, seed: Seed
) -> SamplerSettings:
    direct = not reading.choices.family and not reading.choices.of_maxima(reading.record)
    draws = (FEW_DRAWS if direct else DRAWS) if draws is None else draws
    chains = (FEW_CHAINS if direct else CHAINS) if chains is None else chains
    return SamplerSettings.read(draws, tune, chains, TARGET_ACCEPT, seed, "nutpie")


def assess(
    record: Data,
    columns: Columns = None,
    *,
    formula: Formula = "auto",
    covariates: Data | None = None,
    lower: Lower = None,
    per_year: PerYear = None,
    storm_gap: StormGap = None,
    thresholds: PerColumn = None,
    margin_quantile: PerColumn = None,
    quantile: float | None = None,
    model: str = "auto",
    groups: Sequence[Sequence[str]] | str | None = "auto",
    populations: Labels = "auto",
    tide: Tide = "auto",
    limits: Limits = None,
    history: Histories = None,
    beliefs: Beliefs = None,
    dependence: str | None = "auto",
    members: str | None = None,
    draws: int | None = None,
    tune: int = TUNE,
    chains: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    executor: Executor | None = None,
) -> Assessment:
    """Fit the default model to a record, with its storms, seasons and trends, and check it.

    Tails are generalised Pareto (Davison and Smith 1990), averaged over thresholds, with effects
    that count by how clearly the record shows them. They are joined by one copula, built from the
    conditional model (Heffernan and Tawn 2004), whose dependence may fade or last. The fit is then
    checked against its record. One row a year is taken for annual maxima.

    Parameters
    ----------
    record : DataFrame, Series, xarray object, dict or array
    columns : list of str, optional
        The variables; by default the numeric columns that no formula names.
    formula : str, dict or None
        As for :class:`ThresholdExcesses`. ``"auto"`` weighs a season, a trend and each of
        ``covariates``; None holds the margins fixed.
    covariates, lower, per_year, storm_gap
        As for :class:`ThresholdExcesses`.
    thresholds, margin_quantile, quantile
        As for :func:`conditional.fit_mle`. By default they are chosen by counting storms.
    model : str
        ``"auto"``, ``"conditional"``, or a family for the censored likelihood.
    groups : "auto", None or lists of column names
        Independent groups, whose probabilities multiply. They are sought among eight or more
        variables, with four or more in each; None keeps all together.
    populations : "auto", None, Series or str
        ``"auto"`` allows for a rare, heavier kind of storm, and None for one kind only. Labels are
        a Series of names by date, or a column's name; other times are ``"other"``. The
        populations' rates add (Kim et al. 2023).
    dependence : str or None
        A formula for the dependence (Jonathan, Ewans and Randell 2014). ``"auto"`` takes in a
        season and each of ``covariates`` if the record shows that the default copula changes with
        it; None keeps the dependence the same in all conditions.
    tide : "auto", None or dict
        ``"auto"`` finds a tide in hourly or finer levels and in daily highs, and None ignores it. A
        dict gives a variable's predictions, as a column's name or a Series. The model is then of
        the skew surge, and answers are in the measured level (Batstone et al. 2013).
    limits : dict, optional
        A variable's physical ``(low, high)``, with None for no limit. No answer passes them, and
        values on one have a chance of their own. By default zero is a limit of a variable that is
        never negative and comes close to it; ``(None, None)`` lifts that.
    history, beliefs : optional
        A :class:`History` of the years before the gauge, or a :class:`Belief` about a return level.
        Each may be a list, or a mapping by variable. Two variables' histories of the same years
        inform their dependence too.
    members : str, optional
        The dimension, column or index level that names the members of an ensemble. They are pooled
        as separate records of one climate, and no storm spans two (Thompson et al. 2017).
    draws, tune, chains, random_seed, progressbar
        As for :func:`fit`. Where the draws are independent, the default is 1,000 in all.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        For fitting each variable's effects, and the families of annual maxima.

    Returns
    -------
    Assessment

    Examples
    --------
    >>> study = bm.assess(bm.datasets.load("wavesurge"), per_year=580, random_seed=1)
    >>> period = study.return_period("wave > 9 and surge > 0.7")
    >>> period.count, bool(period.lower < 8 < period.upper)
    ('storms', True)
    """
    table = Table(record, columns, covariates, lower, per_year, storm_gap, populations, tide)
    table = table._replace(limits=limits, history=history, beliefs=beliefs, members=members)
    choices = Choices(formula, thresholds, margin_quantile, quantile, model, groups)
    reading = read(table, replace(choices, dependence=dependence))
    settings = settings_for(reading, draws, tune, chains, random_seed)
    gap = storm_gap if isinstance(storm_gap, Real | None) else str(storm_gap)
    given: dict[str, Any] = {
        "columns": None if columns is None else reading.record.names,
        "per_year": per_year,
        "members": members,
    }
    given |= {"lower": reading.record.lower or None, "storm_gap": gap}
    given |= {"tide": Named(tide_argument(tide))}
    given |= {"limits": Named(ends) if (ends := limits_argument(limits)) else None}
    given |= {key: Named(key) for key in ("history", "beliefs") if getattr(table, key) is not None}
    with muted():
        found = checked(reading, Engine(settings, executor, progressbar), given)
        announced = found.warnings
    announce(announced)
    return fronted(Assessment, found)


def backtest(
    record: Data,
    years: Numbers = (1, 5),
    folds: int = 4,
    *,
    columns: Columns = None,
    covariates: Data | None = None,
    lower: Lower = None,
    per_year: PerYear = None,
    storm_gap: StormGap = None,
    draws: int | None = None,
    tune: int = TUNE,
    chains: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    executor: Executor | None = None,
    **choices: Any,
) -> pd.DataFrame:
    """Assess some years, and compare the storms expected and seen in the others.

    The record is cut into consecutive stretches, and each is held out in turn (Roberts et al.
    2017). The events are each variable's return levels, and joint ones of the same periods.

    Parameters
    ----------
    record : DataFrame, Series, xarray object, dict or array
    years : float or list of float
        The return periods of the events.
    folds : int
    columns, covariates, lower, per_year, storm_gap, draws, tune, chains, random_seed, **choices
        As for :func:`assess`.
    progressbar : bool
    executor : concurrent.futures.Executor or dask.distributed.Client, optional

    Returns
    -------
    DataFrame
        A row for each ``fold``, set of ``variables`` and period in ``years``: the ``event``, the
        storms ``expected`` with their 95% predictive interval from ``lower`` to ``upper``, those
        ``seen``, and whether they are ``inside``. Draw it with :func:`plots.backtest`.

    Examples
    --------
    >>> waves = bm.datasets.load("wavesurge")["wave"]
    >>> table = bm.backtest(waves, 0.5, folds=3, per_year=580, random_seed=1)
    >>> table[["variables", "years"]].values.tolist()
    [['wave', 0.5], ['wave', 0.5], ['wave', 0.5]]
    """
    of_table = ("populations", "tide", "limits", "members")
    about = {key: choices.pop(key) for key in of_table if key in choices}
    if unknown := set(choices) - (set(vars(Choices())) - {"candidates"}):
        raise InputError(f"backtest has no option {unknown.pop()!r}; see bm.assess.")
    table = Table(record, columns, covariates, lower, per_year, storm_gap, **about)
    reading = read(table, Choices(**choices))
    announce(doubt.text for doubt in reading.doubts)
    engine = Engine(settings_for(reading, draws, tune, chains, random_seed), executor, progressbar)
    return held_out(reading.record, reading.choices, engine, years, folds)
