"""``bayesmev report``."""

import json
import warnings
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

import bayesmev as bm
from bayesmev._core import checks
from bayesmev._core.flags import one_line
from bayesmev._core.parts import part_of
from bayesmev.cli import answers, options, reading
from bayesmev.engines.sampling import TARGET_ACCEPT, TUNE
from bayesmev.fits.base import Fit
from bayesmev.fits.reporting import Asking
from bayesmev.fits.samples.base import Sample
from bayesmev.risk.losses.functions import read_loss

DEFAULT_CENSORED = ["logistic", "negative_logistic", "husler_reiss"]
DEFAULT_FADING = ["gaussian", "inverted_logistic"]


def report(
    context: typer.Context,
    data: Annotated[
        str,
        typer.Argument(
            metavar="DATA",
            help="A CSV, Excel, Parquet or netCDF file, or a shipped data set's name.",
        ),
    ],
    columns: options.Columns = None,
    output: options.Output = Path("report.html"),
    title: options.Title = None,
    names: options.Names = None,
    units: options.Units = None,
    save: options.Save = None,
    lower: options.Lower = None,
    per_year: options.PerYear = None,
    storm_gap: options.StormGap = None,
    formula: options.Formula = None,
    dependence: options.Dependence = None,
    quantile: options.Quantile = None,
    seed: options.Seed = 1,
    event: options.Events = None,
    level: options.Levels = None,
    years: options.Years = "10,100",
    joint_with: options.JointWith = None,
    count: options.Count = None,
    at: options.At = None,
    contour: options.Contours = None,
    contour_method: options.ContourMethod = "direct",
    contour_csv: options.ContourCsv = None,
    response: options.Response = None,
    design_event: options.DesignEvents = None,
    loss: options.Losses = None,
    cost: options.Cost = None,
    loss_table: options.LossTable = None,
    loss_ratio: options.LossRatio = None,
    as_json: options.AsJson = False,
    likelihood: Annotated[
        str,
        typer.Option(help="censored, pairwise or angular. Auto is angular beyond two variables."),
    ] = "auto",
    families: Annotated[
        str | None, typer.Option(help="The families to compare, separated by commas.")
    ] = None,
    method: Annotated[str, typer.Option(help="bayes, or mle for a quick look.")] = "bayes",
    k: Annotated[
        int | None, typer.Option(help="The number of angles, for the angular likelihood.")
    ] = None,
    decluster: Annotated[
        bool, typer.Option("--decluster", help="Reduce each storm to its peak first.")
    ] = False,
    draws: Annotated[int, typer.Option(help="Posterior draws in each of four chains.")] = 1000,
    tune: Annotated[int, typer.Option(help="Tuning steps before them.")] = TUNE,
    target_accept: Annotated[
        float, typer.Option(help="Nearer 1, the sampler takes smaller and safer steps.")
    ] = TARGET_ACCEPT,
    sampler: Annotated[
        str | None,
        typer.Option(help="importance, nutpie or pymc. Default: the first, unless NUTS is tuned."),
    ] = None,
    two_step: Annotated[
        bool, typer.Option("--two-step", help="Fit the tails first, and the dependence after.")
    ] = False,
    step: options.Step = None,
    time: options.Time = None,
    no_time: options.NoTime = False,
    by: options.By = None,
    combine: options.Combine = None,
    sheet: options.Sheet = None,
    header: options.Header = None,
    encoding: options.Encoding = None,
    sep: options.Sep = None,
    decimal: options.Decimal = None,
    dayfirst: options.DayFirst = None,
    date_format: options.DateFormat = None,
    na_values: options.NaValues = None,
    below_limit: options.BelowLimit = None,
) -> None:
    """Fit and compare models, and write one self-contained HTML page.

    Example: bayesmev report wavesurge --per-year 580 --event "surge + wave / 8 > 2"
    """
    from bayesmev.workflow.report.page import write_report

    asked, low = answers.asking(context.params), options.split(lower)
    frame = reading.read([data], context.params, options.split(columns))
    if decluster:
        storms = 0.9 if quantile is None else quantile
        frame = bm.clusters.decluster(frame, storms, lower=low, per_year=per_year)
        # The default thresholds are then at least those of the storms.
        per_year = quantile = None
    shared = {"per_year": per_year, "lower": low, "storm_gap": options.gap_of(storm_gap)}
    shared["formula"] = None if formula == "none" else formula
    sample = _sample(frame, likelihood, quantile, k, two_step, shared)
    lettering = options.lettering(context.params, sample.names)
    # A quick fit finds a mistake in a question before the long ones start.
    _rehearse(sample, asked)
    engine: dict[str, Any] = {"draws": draws, "tune": tune, "target_accept": target_accept}
    usual = "importance" if (tune, target_accept) == (TUNE, TARGET_ACCEPT) else "nutpie"
    engine |= {"sampler": sampler or usual, "random_seed": seed}
    answers.say(f"Fitting {sample.n_rows:,} rows of {', '.join(sample.names)} ...")
    fit: Fit
    engine["dependence"] = None if dependence == "none" else dependence
    if len(sample.names) == 1 and families is None and engine["dependence"] is None:
        bayes = checks.one_of(method, ["bayes", "mle"], "method") == "bayes"
        fit, ranked = bm.fit(sample, adjust=True, **engine) if bayes else bm.fit_mle(sample), None
        more = {}
    else:
        ranking = _compare(sample, options.split(families), {**engine, "method": method})
        fit, ranked = ranking.average(), lambda: part_of(ranking)
        more = {"ranking": json.loads(ranking.table.reset_index().to_json(orient="records"))}
    answers.say(f"Writing {output} ...")
    asked_of = answers.at_time(fit, context.params)
    write_report(part_of(asked_of), output, asked, lettering, True, one_line, ranked)
    if save is not None:
        fit.save(save)
    answers.answer(asked_of, asked, context.params, report=str(output), **more)


def _compare(sample: Sample, families: list[str] | None, engine: dict) -> bm.Ranking:
    if not isinstance(sample, bm.RadialExcesses):
        usual = DEFAULT_CENSORED + DEFAULT_FADING * (not part_of(sample).in_the_limit)
        return bm.compare(sample, families or usual, adjust=True, **engine)
    few_angles = sample.k <= len(sample.names) * (len(sample.names) + 1)
    return bm.compare(
        sample, families, adjust=["tails", "memory"] if few_angles else True, **engine
    )


def _sample(
    frame: pd.DataFrame,
    likelihood: str,
    quantile: float | None,
    k: int | None,
    two_step: bool,
    shared: dict,
) -> Sample:
    if (
        checks.one_of(likelihood, ["auto", "censored", "pairwise", "angular"], "likelihood")
        == "auto"
    ):
        likelihood = "censored" if k is None and frame.shape[1] <= 2 else "angular"
    if likelihood == "angular":
        return bm.RadialExcesses(
            frame, "auto" if k is None else k, margin_quantile=quantile, **shared
        )
    if k is not None:
        raise bm.InputError("--k belongs to the angular likelihood.")
    if frame.shape[1] == 1 and frame.index.name == "year" and quantile is None:
        return bm.BlockMaxima(frame, lower=shared["lower"], formula=shared["formula"])
    pairwise = likelihood == "pairwise" or frame.shape[1] > 3
    return bm.ThresholdExcesses(
        frame, quantile=quantile, pairwise=pairwise, two_step=two_step, **shared
    )


def _rehearse(sample: Sample, asked: Asking) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.FitWarning)
        fit = bm.fit_mle(sample, "logistic" if sample.names[1:] else None)
        for event in asked.events:
            fit.probability(event)
        for each in asked.losses:
            read_loss(each["loss"], sample.names)
        for level in asked.levels:
            fit.return_level(**{key: value for key, value in level.items() if key != "loss"})
