"""``bayesmev query``."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

import bayesmev as bm
from bayesmev.cli import answers, options


def query(
    context: typer.Context,
    fit: Annotated[
        Path, typer.Argument(metavar="FIT", help="A fit saved by fit.save or by --save.")
    ],
    given: Annotated[str | None, typer.Option(help="An event to condition on.")] = None,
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
) -> None:
    """Ask a saved fit for probabilities, return levels and contours.

    Example: bayesmev query fit.nc --event "wave > 9 and surge > 0.7" --json
    """
    asked = answers.asking(context.params)
    if not asked:
        raise bm.InputError("Ask something, with --event, --level, --contour or --loss.")
    if asked.losses and given is not None:
        raise bm.InputError("--given cannot be used with --loss, which is of whole years.")
    loaded = bm.load(fit)
    if not isinstance(loaded, bm.Fit):
        raise bm.InputError(f"{str(fit)!r} is a fitted grid; ask it with 'bayesmev grid'.")
    for text in loaded.warnings:
        warnings.warn(text, bm.FitWarning, stacklevel=1)
    answers.answer(answers.at_time(loaded, context.params), asked, context.params)
