"""The command line: ``bayesmev report`` and ``bayesmev query``."""

import json
import math
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

import bayesmev as bm
from bayesmev._core import checks
from bayesmev._core.flags import one_line
from bayesmev._core.parts import part_of
from bayesmev.engines.sampling import TARGET_ACCEPT, TUNE
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.io.atomic import writable_path
from bayesmev.samples.base import Sample

app = typer.Typer(
    help="Joint failure probabilities and design levels, with their uncertainty.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

DEFAULT_CENSORED = ["logistic", "negative_logistic", "husler_reiss"]

Events = Annotated[
    list[str] | None,
    typer.Option("--event", "-e", help='An event, such as "wave > 9 and surge > 0.7". Repeatable.'),
]
Levels = Annotated[
    list[str] | None,
    typer.Option("--level", help="A column or expression to give return levels of. Repeatable."),
]
Years = Annotated[str, typer.Option(help="Return periods for --level, separated by commas.")]
JointWith = Annotated[
    str | None, typer.Option(help="An event that holds together with each --level.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the answers as JSON.")]


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"bayesmev {bm.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Joint failure probabilities and design levels, with their uncertainty."""


def _say(text: str) -> None:
    typer.echo(text, err=True)


def _split(text: str | None) -> list[str] | None:
    return None if text is None else [part.strip() for part in text.split(",")]


def _level_questions(
    levels: list[str] | None, years: str, joint_with: str | None
) -> list[dict[str, Any]]:
    try:
        periods = [float(part) for part in years.split(",")]
    except ValueError:
        raise bm.InputError(
            f"--years must be numbers separated by commas, not {years!r}."
        ) from None
    if joint_with is not None and not levels:
        raise bm.InputError("--joint-with needs --level.")
    return [
        {"variable": level, "years": periods, "joint_with": joint_with} for level in levels or []
    ]


def _numbers(estimate: bm.Estimate) -> dict[str, Any]:
    """JSON has no NaN or infinity, so those are null."""
    found = {key: getattr(estimate, key) for key in ("value", "lower", "upper", "mc_error")}
    return {key: value if math.isfinite(value) else None for key, value in found.items()}


def _answer(
    fit: Fit,
    events: Sequence[str],
    levels: Sequence[dict],
    given: str | None,
    as_json: bool,
    **extra: object,
) -> None:
    answers, shown = [], []
    for event in events:
        chance = fit.probability(event, given=given)
        entry = {"event": event, "given": given, **_numbers(chance)}
        shown.append(chance)
        context = fitted_of(fit).predictive.context
        if context.rates.known(context.event(event).names) and given is None:
            shown.append(fit.return_period(event))
            entry["return_period_years"] = _numbers(shown[-1])
        answers.append({**entry, "warnings": [*map(one_line, chance.warnings)]})
    for asked in levels:
        for years in asked["years"]:
            shown.append(fit.return_level(**{**asked, "years": years}, given=given))
            answers.append(
                {
                    **asked,
                    "years": years,
                    "given": given,
                    **_numbers(shown[-1]),
                    "warnings": [*map(one_line, shown[-1].warnings)],
                }
            )
    if as_json:
        typer.echo(
            json.dumps(
                {**extra, "answers": answers, "warnings": [*map(one_line, fit.warnings)]}, indent=2
            )
        )
    else:
        typer.echo("\n".join(repr(estimate).partition("\nWarning: ")[0] for estimate in shown))


@app.command()
def report(
    data: Annotated[
        str,
        typer.Argument(
            metavar="DATA",
            help="A CSV, Excel, Parquet or netCDF file, or a shipped data set's name.",
        ),
    ],
    columns: Annotated[
        str | None,
        typer.Option(help="The variables, separated by commas. Default: every numeric column."),
    ] = None,
    event: Events = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path(
        "report.html"
    ),
    level: Levels = None,
    years: Years = "10,100",
    joint_with: JointWith = None,
    likelihood: Annotated[
        str,
        typer.Option(help="censored or angular. Auto is censored for two variables, else angular."),
    ] = "auto",
    families: Annotated[
        str | None, typer.Option(help="The families to compare, separated by commas.")
    ] = None,
    method: Annotated[str, typer.Option(help="bayes, or mle for a quick look.")] = "bayes",
    quantile: Annotated[
        float | None, typer.Option(help="Where each tail starts. Default: automatic.")
    ] = None,
    k: Annotated[
        int | None, typer.Option(help="The number of angles, for the angular likelihood.")
    ] = None,
    lower: Annotated[
        str | None, typer.Option(help="Columns whose low values are extreme, separated by commas.")
    ] = None,
    per_year: Annotated[
        float | None, typer.Option(help="Observations a year, if the file has no dates.")
    ] = None,
    decluster: Annotated[
        bool, typer.Option("--decluster", help="Reduce each storm to its peak first.")
    ] = False,
    draws: Annotated[int, typer.Option(help="Posterior draws in each of four chains.")] = 1000,
    tune: Annotated[int, typer.Option(help="Tuning steps before them.")] = TUNE,
    target_accept: Annotated[
        float, typer.Option(help="Nearer 1, the sampler takes smaller and safer steps.")
    ] = TARGET_ACCEPT,
    sampler: Annotated[str, typer.Option(help="nutpie, or the slower pymc.")] = "nutpie",
    two_step: Annotated[
        bool, typer.Option("--two-step", help="Fit the tails first, and the dependence after.")
    ] = False,
    seed: Annotated[int, typer.Option(help="The random seed.")] = 1,
    save: Annotated[
        Path | None, typer.Option(help="Also save the averaged fit here, for 'bayesmev query'.")
    ] = None,
    as_json: AsJson = False,
    step: Annotated[
        str | None,
        typer.Option(help="Keep each column's most extreme value in steps such as 1D."),
    ] = None,
    time: Annotated[
        str | None, typer.Option(help="Reading: the columns of time, separated by commas.")
    ] = None,
    no_time: Annotated[
        bool, typer.Option("--no-time", help="Reading: take no column as the time.")
    ] = False,
    by: Annotated[
        str | None, typer.Option(help="Reading: the column of stations in a long table.")
    ] = None,
    combine: Annotated[
        str | None, typer.Option(help="Reading: mean, max and so on, for rows that share a stamp.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="Reading: the workbook's sheet.")] = None,
    header: Annotated[
        int | None, typer.Option(help="Reading: the line of headings, or 0 for none.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="Reading: the text encoding.")] = None,
    sep: Annotated[str | None, typer.Option(help="Reading: the separator.")] = None,
    decimal: Annotated[str | None, typer.Option(help="Reading: the decimal mark.")] = None,
    dayfirst: Annotated[
        bool | None, typer.Option("--dayfirst/--monthfirst", help="Reading: the order in dates.")
    ] = None,
    date_format: Annotated[
        str | None, typer.Option(help="Reading: a strftime format for the dates.")
    ] = None,
    na_values: Annotated[
        str | None,
        typer.Option(help="Reading: more values that mean missing, separated by commas."),
    ] = None,
    below_limit: Annotated[
        str | None,
        typer.Option(help="Reading: half, zero, limit or missing, for values like <0.5."),
    ] = None,
) -> None:
    """Fit and compare models, and write one self-contained HTML page.

    Example: bayesmev report wavesurge --per-year 580 --event "surge + wave / 8 > 2"
    """
    events, levels, low = event or [], _level_questions(level, years, joint_with), _split(lower)
    _require_other_files(data, output, save)
    if no_time and time is not None:
        raise bm.InputError("Pass --time or --no-time, not both.")
    reading: dict[str, Any] = {
        "time": False if no_time else time,
        "sheet": sheet,
        "header": False if header == 0 else header,
    }
    reading |= {"encoding": encoding, "sep": sep, "decimal": decimal, "dayfirst": dayfirst}
    reading |= {"date_format": date_format, "below_limit": below_limit}
    reading |= {"by": _split(by), "combine": combine}
    frame = _read(data, _split(columns), {**reading, "na_values": _split(na_values)})
    if step is not None:
        frame = bm.align(frame, step, dict.fromkeys(low or (), "min"))
    if decluster:
        storms = 0.9 if quantile is None else quantile
        frame = bm.clusters.decluster(frame, storms, lower=low, per_year=per_year)
        # The default thresholds are then at least those of the storms.
        per_year = quantile = None
    sample = _sample(frame, likelihood, quantile, k, two_step, {"per_year": per_year, "lower": low})
    # A quick fit finds a mistake in a question before the long ones start.
    _rehearse(sample, events, levels)
    engine = {"method": method, "draws": draws, "tune": tune, "target_accept": target_accept}
    ranking = _compare(
        sample, _split(families), {**engine, "sampler": sampler, "random_seed": seed}
    )
    _write(ranking, output, save, events, levels)
    table = json.loads(ranking.table.reset_index().to_json(orient="records"))
    _answer(ranking.average(), events, levels, None, as_json, report=str(output), ranking=table)


def _require_other_files(data: str, *outputs: Path | None) -> None:
    for path in outputs:
        if path is not None and writable_path(path) == Path(data).resolve():
            raise bm.InputError(
                f"Writing {str(path)!r} would overwrite the data; choose another name."
            )


def _compare(sample: Sample, families: list[str] | None, engine: dict) -> bm.Ranking:
    _say(f"Fitting {sample.n_rows:,} rows of {', '.join(sample.names)} ...")
    if not isinstance(sample, bm.RadialExcesses):
        return bm.compare(sample, families or DEFAULT_CENSORED, adjust=True, **engine)
    few_angles = sample.k <= len(sample.names) * (len(sample.names) + 1)
    return bm.compare(sample, families, adjust="tails" if few_angles else True, **engine)


def _write(
    ranking: bm.Ranking, output: Path, save: Path | None, events: list[str], levels: list[dict]
) -> None:
    from bayesmev.report.page import write_report

    _say(f"Writing {output} ...")
    write_report(part_of(ranking), output, events, levels, None, True, one_line)
    if save is not None:
        ranking.average().save(save)


def _read(data: str, columns: list[str] | None, options: dict[str, Any]) -> pd.DataFrame:
    if data in bm.datasets.names() and not Path(data).is_file():
        if given := [name for name, value in options.items() if value is not None]:
            _say(one_line(f"warning: {given[0]}= was not used, as this is a shipped data set."))
        frame = bm.datasets.load(data)
        return frame if columns is None else frame[list(checks.columns(columns, list(frame)))]
    if not Path(data).suffix and not Path(data).exists():
        checks.one_of(data, bm.datasets.names(), "file or data set")
    frame = bm.read_table(data, columns, **{k: v for k, v in options.items() if v is not None})
    return frame if columns else frame.select_dtypes("number")


def _sample(
    frame: pd.DataFrame,
    likelihood: str,
    quantile: float | None,
    k: int | None,
    two_step: bool,
    options: dict,
) -> Sample:
    if checks.one_of(likelihood, ["auto", "censored", "angular"], "likelihood") == "auto":
        likelihood = "censored" if k is None and frame.shape[1] == 2 else "angular"
    if likelihood == "angular":
        return bm.RadialExcesses(
            frame, "auto" if k is None else k, margin_quantile=quantile, **options
        )
    if k is not None:
        raise bm.InputError("--k belongs to the angular likelihood.")
    return bm.ThresholdExcesses(
        frame, quantile=quantile, pairwise=frame.shape[1] > 3, two_step=two_step, **options
    )


def _rehearse(sample: Sample, events: list[str], levels: list[dict]) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.FitWarning)
        fit = bm.fit_mle(sample, "logistic")
        for event in events:
            fit.probability(event)
        for asked in levels:
            fit.return_level(**asked)


@app.command()
def query(
    fit: Annotated[
        Path,
        typer.Argument(metavar="FIT", help="A fit saved by fit.save or 'bayesmev report --save'."),
    ],
    event: Events = None,
    given: Annotated[str | None, typer.Option(help="An event to condition on.")] = None,
    level: Levels = None,
    years: Years = "10,100",
    joint_with: JointWith = None,
    as_json: AsJson = False,
) -> None:
    """Ask a saved fit for probabilities and return levels.

    Example: bayesmev query fit.nc --event "wave > 9 and surge > 0.7" --json
    """
    levels = _level_questions(level, years, joint_with)
    if not event and not levels:
        raise bm.InputError("Ask something, with --event or --level.")
    loaded = bm.load(fit)
    for text in loaded.warnings:
        warnings.warn(text, bm.FitWarning, stacklevel=1)
    _answer(loaded, event or [], levels, given, as_json)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    seen: set[str] = set()

    def show(message: object, category: type, *where: object, **more: object) -> None:
        if issubclass(category, bm.FitWarning) and str(message) not in seen:
            seen.add(str(message))
            _say(f"warning: {one_line(str(message))}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", bm.FitWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            return app(arguments, prog_name="bayesmev", standalone_mode=False) or 0
        except (bm.InputError, OSError) as error:
            _say(f"error: {one_line(str(error))}")
            return 1
        except typer.Abort:
            return 130
        except Exception as error:
            # Typer's usage errors, whose class differs between its versions.
            if not hasattr(error, "format_message"):
                raise
            message = error.format_message()
            _say(
                message
                if message.startswith("Usage")
                else f"error: {one_line(message)} See --help."
            )
            return 2


if __name__ == "__main__":
    sys.exit(main())
