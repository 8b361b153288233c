"""``bayesmev assess``."""

import csv
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

import bayesmev as bm
from bayesmev._core.atomic import existing_file
from bayesmev._core.display import listed
from bayesmev._core.flags import one_line
from bayesmev._core.parts import part_of
from bayesmev._core.types import Labels, Tide
from bayesmev.cli import answers, options, reading


def _labels(given: str | None) -> Labels:
    if given in (None, "auto", "none"):
        return None if given == "none" else "auto"
    try:
        table = pd.read_csv(existing_file(str(given)), sep=None, engine="python", dtype=str)
    except (ValueError, csv.Error):
        table = pd.DataFrame()
    if table.shape[1] != 2:
        raise bm.InputError(
            f"{given!r} must be a CSV file with a heading and two columns: dates such as "
            "1992-08-24, or years, and names such as hurricane."
        )
    times = table.iloc[:, 0].str.strip()
    times = times.astype(int) if times.str.fullmatch("[0-9]{1,4}").all() else times
    return table.iloc[:, 1].str.strip().set_axis(times)


def _tides(given: str | None) -> Tide:
    if given is None or "=" not in given:
        return None if given == "none" else given or "auto"
    pairs = (pair.partition("=") for pair in options.split(given) or ())
    return {name.strip(): column.strip() for name, _, column in pairs}


def assess(
    context: typer.Context,
    data: Annotated[
        list[str],
        typer.Argument(
            metavar="DATA...", help="Files, which are aligned; or a shipped data set's name."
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
    populations: Annotated[
        str | None,
        typer.Option(help="A CSV file of dates and storm types, or 'none' for one kind of storm."),
    ] = None,
    tide: Annotated[
        str | None,
        typer.Option(help="Columns of predicted tides, such as sea=predicted; or 'none'."),
    ] = None,
    limits: options.PhysicalLimits = None,
    members: options.Members = None,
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
    totals: Annotated[
        str | None, typer.Option(help="Columns such as rain, which a longer step sums.")
    ] = None,
    draws: Annotated[int | None, typer.Option(help="Posterior draws in each chain.")] = None,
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
    """Check a record, fit what it calls for, and write one self-contained HTML page.

    Example: bayesmev assess waves.txt rain.csv --event "Hs > 6 and rain > 40"
    """
    from bayesmev.workflow.report.page import or_usual, write_report

    asked, chosen = answers.asking(context.params), options.split(columns)
    # A formula or a tide may name columns that are not among the variables.
    tides = _tides(tide)
    others = formula or dependence or tides not in (None, "auto")
    frame = reading.read(data, context.params, None if others or members else chosen)
    # Agencies' files carry station numbers and flags that never change.
    constant = [name for name in frame if frame[name].nunique() < 2 and name != members]
    if not chosen and 0 < len(constant) < frame.shape[1]:
        answers.say(f"Leaving out {listed(constant)}, with one value throughout.")
        frame = frame.drop(columns=constant)
    variables = chosen or [name for name in frame if name != members]
    lettering = options.lettering(context.params, variables)
    answers.say(f"Assessing {len(frame):,} rows of {listed(variables, 12)} ...")
    study = bm.assess(
        frame,
        chosen,
        formula=options.formula_of(formula),
        members=members,
        dependence=None if dependence == "none" else dependence or "auto",
        lower=options.split(lower),
        per_year=per_year,
        storm_gap=options.gap_of(storm_gap),
        margin_quantile=quantile,
        populations=_labels(populations),
        tide=tides,
        limits=options.limits_of(limits),
        draws=draws,
        random_seed=seed,
    )
    if save is not None:
        study.save(save)
    fit, asked = answers.at_time(study, context.params), or_usual(asked, part_of(study))
    answers.say(f"Writing {output} ...")
    write_report(part_of(fit), output, asked, lettering, True, one_line, backtest=study.backtest)
    findings = study.findings[:-1]
    if not as_json:
        typer.echo(
            "\n".join(findings["checked"] + ": " + findings["found"] + " " + findings["done"])
        )
    more = {"report": str(output), "findings": findings.to_dict("records"), "calls": study.calls}
    answers.answer(fit, asked, context.params, **more)
