"""The one call."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmev._core import advice, checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError, announce, muted
from bayesmev._core.parts import fronted, part_of
from bayesmev._core.types import (
    Columns,
    Data,
    Executor,
    FilePath,
    Formula,
    Labels,
    Lower,
    Numbers,
    PerColumn,
    PerYear,
    StormGap,
)
from bayesmev.dependence.censored import CensoredExtremes, MaximaExtremes
from bayesmev.engines.sampling import CHAINS, DRAWS, TARGET_ACCEPT, TUNE, SamplerSettings
from bayesmev.fits.base import Fit
from bayesmev.fits.inference.assessed import Assessed, Finding
from bayesmev.fits.inference.populated import Populated
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.fits.reporting import Asking
from bayesmev.fits.samples import SAMPLES
from bayesmev.fits.samples.base import Sample
from bayesmev.fits.shared import WithPosterior
from bayesmev.margins.scenario import at_time
from bayesmev.margins.shrunk import ShrunkMargins
from bayesmev.records.blocks import one_each_year
from bayesmev.records.covariates import TIME_TERMS, labelled_like, with_covariates
from bayesmev.records.frames import as_frame, as_record, with_storm_gap
from bayesmev.records.labels import with_labels
from bayesmev.records.record import Record
from bayesmev.risk.events.objects import Asked
from bayesmev.workflow.assess import population_tables
from bayesmev.workflow.assess.choices import Choices, refuse_idle
from bayesmev.workflow.assess.draws import inference_data
from bayesmev.workflow.assess.held_out import held_out
from bayesmev.workflow.assess.margins import to_fit_again
from bayesmev.workflow.assess.models import FAMILIES, Engine, censored, checked, compared
from bayesmev.workflow.assess.populations import ORDINARY
from bayesmev.workflow.compare.ranking import Ranking
from bayesmev.workflow.report import write_page

# Independent draws can be fewer than those of NUTS.
FEW_DRAWS, FEW_CHAINS = 500, 2
# Families are compared on no more variables than this.
MOST_COMPARED = 4
CALENDAR = ("year", "month", "day", "hour")


class Assessment(WithPosterior[Any]):
    """From :func:`assess`: a :class:`Fit` whose questions in years count storms.

    Attributes
    ----------
    findings : DataFrame
        By what was ``checked``: what was ``found``, and what was ``done``. The last row has the
        calls that repeat the fit.
    calls : str
        That call, as Python text, with its options written out. It names the record ``data``, and
        any covariates ``covariates`` and any labels ``labels``.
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
        extremes = self._part.extremes
        record = with_covariates(extremes.margins.in_units(extremes.record), None)
        record = replace(record, storm_gaps=extremes.record.storms.gaps)
        choices, engine = Choices(**self._part.overrides), self._engine(executor, progressbar)
        return held_out(record, choices, engine, years, folds)

    def report(
        self,
        path: FilePath,
        events: Sequence[Asked] = (),
        *,
        levels: Sequence[Mapping[str, Any]] = (),
        contours: Sequence[Mapping[str, Any]] = (),
        title: str | None = None,
        progressbar: bool = True,
        executor: Executor | None = None,
    ) -> Path:
        """As :meth:`Fit.report`, with the findings, a backtest and a comparison of families.

        With nothing asked, it gives each variable's 10-year and 100-year levels.
        """
        asking = Asking.read(events, levels, contours)
        return write_page(
            self._part, path, asking, title, progressbar, **evidence(self, executor, progressbar)
        )


def evidence(study: Assessment, executor: Executor | None, progressbar: bool) -> dict[str, Any]:
    """What makes the parts of an assessment's report that need more fits."""
    how: dict[str, Any] = {"executor": executor, "progressbar": progressbar}
    several = len(part_of(study).extremes.names) > 1
    return {
        "backtest": lambda: study.backtest(**how),
        "ranking": (lambda: part_of(study.compare(**how))) if several else None,
    }


def read(
    data: Data,
    columns: Columns,
    covariates: Data | None,
    lower: Lower,
    per_year: PerYear,
    storm_gap: StormGap,
    populations: Labels = None,
) -> tuple[Record, list[str], list[str]]:
    """The record, the columns that are set aside, and the covariates that were given outright."""
    frame = _by_year(as_frame(data).rename(columns=str))
    names = list(checks.columns(columns, list(frame)) if columns is not None else _measured(frame))
    labelled, column = _kind(populations) == "labels", isinstance(populations, str) and populations
    names = [name for name in names if not (labelled and name == column)]
    record = as_record(frame[names] if names else frame, per_year, lower, least_columns=1)
    if per_year is None and (_is_years(record.index) or one_each_year(record.index)):
        record = as_record(record, 1)
    if isinstance(covariates, pd.DataFrame) and _is_years(frame.index):
        covariates = _by_year(covariates.rename(columns=str))
    record = with_covariates(with_storm_gap(record, storm_gap), labelled_like(covariates, frame))
    given = [name for name in record.covariates if name not in TIME_TERMS]
    record = with_labels(record, populations, frame) if labelled else record
    rest = [name for name in frame if name not in names and not (labelled and name == column)]
    usable = [n for n in rest if n not in (*given, *TIME_TERMS) and frame[n].dtype.kind not in "Mm"]
    return with_covariates(record, frame[usable]) if usable else record, rest, given


def _kind(populations: Labels) -> str | None:
    if populations is None or (isinstance(populations, str) and populations == "auto"):
        return populations
    return "labels"


def _by_year(frame: pd.DataFrame) -> pd.DataFrame:
    """A table with no index of its own takes a column of distinct years for one."""
    for name in frame if isinstance(frame.index, pd.RangeIndex) else ():
        if name.lower() == "year" and _is_years(pd.Index(frame[name])):
            return frame.set_index(frame[name].astype(int)).drop(columns=name)
    return frame


def _measured(frame: pd.DataFrame) -> list[str]:
    """All but labels and the calendar. Numbers held as text are left in, to be refused."""

    def is_labels(column: pd.Series) -> bool:
        if column.dtype.kind in "fiuMm":
            return str(column.name).lower() in CALENDAR
        numbers = pd.to_numeric(column.dropna().astype(str), errors="coerce")
        return column.dtype.kind == "b" or numbers.notna().mean() < 0.5

    return [str(name) for name, column in frame.items() if not is_labels(column)]


def _is_years(index: pd.Index) -> bool:
    whole = index.dtype.kind in "iuf" and bool((index % 1 == 0).all())
    return whole and index.is_unique and 1500 < index.min() < index.max() < 2500


def _settings(
    record: Record, choices: Choices, draws: int | None, tune: int, chains: int | None, seed: Seed
) -> SamplerSettings:
    direct = not choices.family and not choices.of_maxima(record)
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
    dependence: str | None = "auto",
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
        The variables; by default all the numeric columns. A formula can name the others.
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
    reading = columns, covariates, lower, per_year, storm_gap, populations
    table, set_aside, candidates = read(record, *reading)
    choices = Choices(formula, thresholds, margin_quantile, quantile, model, groups, candidates)
    choices = replace(choices, populations=_kind(populations), dependence=dependence)
    refuse_idle(table, choices, storm_gap)
    settings = _settings(table, choices, draws, tune, chains, random_seed)
    gap = storm_gap if isinstance(storm_gap, Real | None) else str(storm_gap)
    given: dict[str, Any] = {
        "columns": None if columns is None else table.names,
        "per_year": per_year,
    }
    given |= {"lower": table.lower or None, "storm_gap": gap}
    with muted():
        found = checked(table, choices, Engine(settings, executor, progressbar), set_aside, given)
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
    labels = choices.get("populations", "auto")
    table, _, candidates = read(record, columns, covariates, lower, per_year, storm_gap, labels)
    choices["populations"] = _kind(labels)
    if unknown := set(choices) - (set(vars(Choices())) - {"candidates"}):
        raise InputError(f"backtest has no option {unknown.pop()!r}; see bm.assess.")
    refuse_idle(table, settled := Choices(**choices, candidates=candidates), storm_gap)
    settings = _settings(table, settled, draws, tune, chains, random_seed)
    return held_out(table, settled, Engine(settings, executor, progressbar), years, folds)
