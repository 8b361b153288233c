"""The warnings that ``assess`` would give about each cell's maxima."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesmev._core.tuning import CHECK_ALARM, TREND_ALARM
from bayesmev.margins import departures
from bayesmev.margins.limits import Limits
from bayesmev.margins.scenario import Scenario
from bayesmev.records import steps
from bayesmev.records.record import Record
from bayesmev.records.screening import suspect_values
from bayesmev.risk.checking import LARGEST, RUNGS, beyond, judged
from bayesmev.workflow.assess.findings import of_steps
from bayesmev.workflow.assess.members import misfits
from bayesmev.workflow.grid.maxima.design import Design
from bayesmev.workflow.grid.maxima.laws import Laws, each_draw, rows_under
from bayesmev.workflow.grid.maxima.posteriors import Posteriors

CHECKED_DRAWS = 24


def warnings_of(
    design: Design, values: np.ndarray, y: np.ndarray, fit: Posteriors, limits: Sequence[Limits]
) -> list[list[str]]:
    """``values`` are as recorded in all the rows, and ``y`` as fitted."""
    record, (name,) = design.record, design.record.names
    found = [suspect_values(name, cell, record.index) for cell in values]

    def record_of(cell: int) -> Record:
        return replace(record, values=values[cell, :, None].copy())

    cell: Any
    for cell, rows in _near_failing(design, y, fit).items():
        own, sign = record_of(cell), record.signs[0]
        events = {
            repr(beyond(own, name, sign * float(limits[cell].unscaled(x)))): ((name,), *rest)
            for x, *rest in rows
        }
        found[cell] += [doubt.text for doubt in judged(events, True)[1]]  # type: ignore[arg-type]
    time = record.covariates.get("trend", np.zeros(len(record)))[design.seen]
    order, alike = np.argsort(time, kind="stable"), fit.at_average(design, y)
    if len(np.unique(time)) >= steps.LEAST_STRETCHES:
        for cell in np.flatnonzero(
            steps.best_steps(values[:, design.seen][:, order], time[order])[1]
        ):
            found[cell] += [doubt.text for doubt in of_steps(record_of(cell))[1]]
    stretch = np.unique(departures.stretches_of(time - time.min())[0], return_inverse=True)[1]
    sizes = np.bincount(stretch)
    if (
        len(y[0]) >= departures.LEAST_STRETCHES
        and (full := sizes > np.median(sizes) / 2).sum() >= 8
    ):
        means = np.add.reduceat(alike[:, order], np.cumsum(sizes) - sizes, axis=1) / sizes
        chance, rising = departures.spearman(pd.DataFrame(means[:, full]).rank(axis=1).to_numpy())
        for cell in np.flatnonzero((chance < TREND_ALARM) & ~design.has_trend(fit.kept[:, 0])):
            found[cell].append(departures.of_trend(name, rising[cell]))
    if record.members is not None:
        for text, cells in misfits(
            alike, record.member_numbers[design.seen], np.floor(time)
        ).items():
            for cell in np.flatnonzero(cells):
                found[cell].append(text.format(name=name))
    return found


def _near_failing(design: Design, y: np.ndarray, fit: Posteriors) -> dict[int, list[tuple]]:
    """For such cells, the check's levels, with the years seen above them and those expected."""
    size = y.shape[1]
    rungs = np.array([rung for rung in (*LARGEST, *RUNGS) if rung < 0.6 * size])
    levels = -np.sort(-y, axis=1)[:, rungs - 1] - y.std(axis=1, keepdims=True) / 1000
    seen = np.sum(y[:, None] > levels[..., None], axis=2)
    rows = rows_under(design, Scenario(recorded=design.record.names))

    def expected(cells: np.ndarray, draws: int | None) -> np.ndarray:
        def ask(laws: Laws) -> np.ndarray:
            return np.array([laws.chance(x) for x in levels[cells[laws.cells]].T])

        some = replace(fit, draws=fit.draws[:, :draws], rare=fit.rare[:, :draws])
        return size * each_draw(design, some[cells], rows, ask)

    # A few draws clear most cells.
    means = expected(np.arange(len(y)), CHECKED_DRAWS)
    tails = (special.pdtr(seen[..., None], means), special.pdtrc(seen[..., None] - 1, means))
    near = np.flatnonzero(np.min(np.mean(tails, axis=3), axis=(0, 2)) < CHECK_ALARM / 2)
    each = zip(near.tolist(), expected(near, None) if len(near) else (), strict=True)
    return {
        cell: list(zip(levels[cell], seen[cell].tolist(), means, strict=True))
        for cell, means in each
    }
