"""``bayesmev grid``."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer
import xarray as xr

import bayesmev as bm
from bayesmev._core import checks
from bayesmev._core.atomic import replacing, writable_path
from bayesmev._core.parts import part_of
from bayesmev.cli import answers, options
from bayesmev.cli.reading import GRID_SUFFIXES, open_grid
from bayesmev.risk.events.parser import parse_event, parse_expression

# A smaller file is read whole, since a block of cells may cut across all of its own chunks.
READ_WHOLE = 10**9
OF_A_QUESTION = (
    "data",
    "output",
    "event",
    "level",
    "years",
    "joint_with",
    "count",
    "at",
    "against",
)


def grid(
    context: typer.Context,
    data: Annotated[
        Path, typer.Argument(metavar="IN", help="A netCDF file or Zarr store; or a saved grid.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The netCDF file of maps.")],
    columns: Annotated[
        str | None, typer.Option(help="The variables, separated by commas. Default: all.")
    ] = None,
    dim: Annotated[str | None, typer.Option(help="The dimension of time.")] = None,
    members: options.Members = None,
    covariates: Annotated[
        Path | None, typer.Option(help="A netCDF file or a table of covariates, by time or year.")
    ] = None,
    formula: options.Formula = None,
    dependence: options.Dependence = None,
    lower: options.Lower = None,
    per_year: options.PerYear = None,
    storm_gap: options.StormGap = None,
    quantile: options.Quantile = None,
    populations: Annotated[
        str | None, typer.Option(help="A variable of storm types, or 'none' for one kind.")
    ] = None,
    limits: options.PhysicalLimits = None,
    draws: Annotated[int | None, typer.Option(help="Posterior draws in each chain.")] = None,
    seed: Annotated[int | None, typer.Option(help="The random seed. Default: 1.")] = None,
    save: Annotated[
        Path | None, typer.Option(help="Keep the fitted grid here, to ask it again as IN.")
    ] = None,
    event: options.Events = None,
    level: options.Levels = None,
    years: Annotated[str, typer.Option(help="Return periods, separated by commas.")] = "10,100",
    joint_with: options.JointWith = None,
    count: options.Count = None,
    at: options.At = None,
    against: Annotated[
        str | None, typer.Option(help="Other conditions, for risk ratios and changes in level.")
    ] = None,
) -> None:
    """Assess every cell of a grid, and write maps of return levels and periods.

    If it is interrupted, the same command resumes.

    Example: bayesmev grid heat.nc -o maps.nc --formula loc=gmst --at gmst=1.2 --against gmst=0
    """
    from bayesmev.workflow.grid import storing

    given, target = context.params, writable_path(output)
    if target in [Path(path).resolve() for path in (data, covariates, save) if path]:
        raise bm.InputError(f"Writing {str(output)!r} would overwrite another file of this run.")
    if storing.is_grid(target) or target.suffix == ".zarr":
        raise bm.InputError("--output is a netCDF file of maps. A fitted grid goes in --save.")
    if target.exists() and target.stat().st_size and not _holds_maps(target):
        raise bm.InputError(
            f"{str(output)!r} exists and holds no maps of ours. Choose another name."
        )
    periods, store = answers.periods_of(years), save or target.with_name(f".{target.name}.fit")
    if joint_with and not level:
        raise bm.InputError("--joint-with cannot be used without --level.")
    if count is not None:
        checks.one_of(count, ["rows", "storms"], "--count")
    conditions = options.conditions_of(at, "at"), options.conditions_of(against, "against")
    if not (saved := storing.is_grid(data)):
        fitted = _fitted(data, store, given, [*conditions[0], *conditions[1]])
    elif idle := [key for key in given if key not in OF_A_QUESTION and given[key] is not None]:
        raise bm.InputError(
            f"--{idle[0].replace('_', '-')} cannot be used, as this grid is fitted."
        )
    else:
        fitted = bm.load(data)
    answers.say(f"Writing {output} ...")
    try:
        maps = _maps(fitted, given, periods, *conditions)
        with replacing(target) as temporary:
            maps.to_netcdf(temporary, engine="h5netcdf")
    except bm.InputError as error:
        kept = f" The fit is kept in {str(store)!r}, and will serve the next run." * (not saved)
        raise bm.InputError(f"{error}{kept}") from None
    typer.echo(repr(fitted).partition("\nWarning: ")[0])
    for text in fitted.warnings:
        warnings.warn(text, bm.FitWarning, stacklevel=1)
    if not saved and not save:
        store.unlink()


def _holds_maps(path: Path) -> bool:
    with suppress(bm.InputError), open_grid(path) as old:
        return str(old.attrs.get("source")).startswith("bayesmev")
    return False


def _fitted(path: Path, store: Path, given: Mapping[str, Any], fixed: list[str]) -> "bm.Grid":
    data, covariates = open_grid(path), given["covariates"]
    # A slip in a question should show before the fit, not after it.
    names = options.split(given["columns"]) or [str(name) for name in data]
    for text in (*(given["event"] or ()), *filter(None, [given["joint_with"]])):
        parse_event(text, names)
    for text in given["level"] or ():
        parse_expression(text, names)
    if covariates is not None and Path(covariates).suffix in GRID_SUFFIXES:
        covariates = open_grid(covariates).load()
    elif covariates is not None:
        covariates = bm.read_table(covariates)
    known = [*map(str, data.variables), *map(str, () if covariates is None else covariates)]
    for key in fixed:
        checks.one_of(key, [*known, "time", "population"], "covariate")
    answers.say(f"Fitting {path} ...")
    return bm.fit_grid(
        data.load() if data.nbytes < READ_WHOLE else data,
        options.split(given["columns"]),
        covariates=covariates,
        store=store,
        formula=options.formula_of(given["formula"]),
        dependence=None if given["dependence"] == "none" else given["dependence"] or "auto",
        populations=None if given["populations"] == "none" else given["populations"] or "auto",
        lower=options.split(given["lower"]),
        storm_gap=options.gap_of(given["storm_gap"]),
        margin_quantile=given["quantile"],
        limits=options.limits_of(given["limits"]),
        random_seed=1 if given["seed"] is None else given["seed"],
        **{key: given[key] for key in ("dim", "members", "per_year", "draws")},
    )


def _maps(
    fitted: "bm.Grid",
    given: Mapping[str, Any],
    years: list[float],
    at: Mapping[str, Any],
    against: Mapping[str, Any],
) -> xr.Dataset:
    """With nothing asked, each variable's return levels."""
    from bayesmev.workflow.grid.storing import flagged

    now, then = fitted.at(**at), fitted.at(**against) if against else None
    names, events = part_of(fitted).cells.about.names, list(given["event"] or ())
    found, joint = {}, {key: given[key] for key in ("joint_with", "count")}
    for k, variable in enumerate(given["level"] or (() if events else names)):
        name = variable if variable.isidentifier() else f"expression_{k + 1}"
        found[f"{name}_level"] = now.return_level(variable, years, **joint)
        if then:
            found[f"{name}_level_change"] = now.level_change(variable, years, against=then, **joint)
    if events:
        found["return_period"] = now.return_period(events, count=given["count"])
    if events and then:
        found["risk_ratio"] = now.risk_ratio(events, then)
    status = fitted.status
    maps = status.coords.to_dataset().assign(status=flagged(status.dims, status.values))
    for name, answer in found.items():
        named = {key: name + f"_{key}" * (key != "value") for key in map(str, answer)}
        said = {key: answer.attrs[key] for key in ("counts", "conditions") if key in answer.attrs}
        answer["value"].attrs |= said | {"ancillary_variables": " ".join(list(named.values())[1:])}
        maps = maps.assign(answer.rename(named).data_vars)
    notes = [*fitted.warnings, *(answer.attrs.get("warnings") for answer in found.values())]
    attrs = {"Conventions": "CF-1.8", "source": f"bayesmev {bm.__version__}"}
    return maps.assign_attrs(attrs | {"warnings": "\n".join(dict.fromkeys(filter(None, notes)))})
