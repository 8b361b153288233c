"""From a question to a Dataset on the grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce
from bayesmev._version import __version__
from bayesmev.workflow.grid import blocks
from bayesmev.workflow.grid.cells import FAILED, Tally
from bayesmev.workflow.grid.fitting import assessment_of
from bayesmev.workflow.grid.gridded import Gridded
from bayesmev.workflow.grid.layout import on_grid
from bayesmev.workflow.grid.maxima.answering import answered, comparisons
from bayesmev.workflow.grid.maxima.fitting import Batch
from bayesmev.workflow.grid.question import FIELDS, Answers, Question

REFUSED = "There is no answer, so it is NaN."
LONG_NAMES = {
    "value": "{}",
    "lower": "{}: lower end of the 95% interval",
    "upper": "{}: upper end of the 95% interval",
    "infinite": "Share of the draws in which the ratio is infinite",
    "warnings": "Number of warnings about the cell's fit and its answer",
}


@dataclass(frozen=True, eq=False)
class _Asker:
    question: Question
    # The number of answers in each cell.
    size: int

    def __call__(self, cells: np.ndarray, *maps: np.ndarray) -> np.ndarray:
        return self.with_tally(cells, *maps)[0]

    def with_tally(self, cells: np.ndarray, *maps: np.ndarray) -> tuple[np.ndarray, Tally]:
        found, tally = np.full((cells.size, self.size, len(FIELDS)), np.nan), Tally()
        each = self._answers(list(cells.flat), np.reshape(maps, (len(maps), cells.size)).T.tolist())
        for k, cell in enumerate(cells.flat):
            notes = (
                [text for text in each[k].notes if text not in cell.warnings] if k in each else []
            )
            notes += [f"{REFUSED} The fit failed; see the grid's status."] * cell.status.startswith(
                FAILED
            )
            found[k, :, :-1] = each[k].numbers if k in each else np.nan
            found[k, :, -1] = len(notes) + len(cell.warnings)
            tally.note(notes)
        return found.reshape(*cells.shape, *found.shape[1:]), tally

    def _answers(self, cells: list, numbers: list[list[float]]) -> dict[int, Answers]:
        found, batches, groups = {}, {}, {}  # type: ignore[var-annotated]
        asked: dict[tuple, Any] = {}
        for k, cell in enumerate(cells):
            if cell.fit is None:
                continue
            if not np.isfinite(numbers[k]).all():
                found[k] = _refusal("A map has no value here.")
                continue
            if cell.rows and cell.rows not in batches:
                batches[cell.rows] = Batch.of(cell.rows)
            try:
                if (key := (bool(cell.rows), *numbers[k])) not in asked:
                    own = self.question.in_cell(numbers[k])
                    asked[key] = own, cell.rows and comparisons(own, batches[cell.rows].name)
                question, events = asked[key]
                if events is None:
                    found[k] = question.put_to(assessment_of(cell))
                else:
                    alike = cell.rows, repr(question.at), repr(question.against)
                    groups.setdefault(alike, []).append((k, question, events))
            except InputError as error:
                found[k] = _refusal(error)
        for (rows, *_), group in groups.items():
            at, questions, events = zip(*group, strict=True)
            try:
                each = answered(batches[rows], [cells[k].fit for k in at], questions[0], events)
            except InputError as error:
                each = [_refusal(error)] * len(at)
            found |= zip(at, each, strict=True)
        return found


def _refusal(cause: object) -> Answers:
    return Answers(np.array(np.nan), [f"{REFUSED} {cause}"])


def _as_map(grid: Gridded, given: xr.DataArray) -> xr.Variable:
    template, what = grid.template, "A map" if given.name is None else f"The map {given.name!r}"
    if extra := set(given.dims) - set(template.dims):
        raise InputError(
            f"{what} has the dimension {extra.pop()!r}, which the grid lacks. Use .sel(...)."
        )
    if given.dtype.kind not in "fiub":
        raise InputError(f"{what} must hold numbers.")
    found = on_grid(given, template, template.dims, what).variable.astype(float)
    found = found if grid.lazy else found.compute()
    return found.set_dims(dict(template.sizes)).transpose(*template.dims)


def read_number(value: object, name: str) -> Any:
    """A number, or a map of them."""
    if isinstance(value, xr.Dataset):
        raise InputError(
            f"{name} must be one map, not a Dataset. Of an answer, give its ['value']."
        )
    return value if isinstance(value, xr.DataArray) else checks.number(value, name)


def dataset(
    grid: Gridded, question: Question, axes: Mapping[str, Any], title: str, attrs: Mapping[str, str]
) -> xr.Dataset:
    """``attrs`` has the units, and what the answer counts and holds fixed."""
    question.require_sound(grid.about.names)
    if clash := {*axes, *FIELDS} & {*grid.template.dims, *grid.template.coords}:
        raise InputError(
            f"The grid has a coordinate {clash.pop()!r}, as its answers do. Rename it."
        )
    ratio = question.against is not None and question.method == "probability"
    (question, given), shape = question.without_maps(), tuple(map(len, axes.values()))
    maps, asker, notes = (
        [_as_map(grid, each) for each in given],
        _Asker(question, int(np.prod(shape))),
        (),
    )
    if grid.lazy:
        found = grid.mapped(asker, "Answering", float, (asker.size, len(FIELDS)), maps)
    else:
        parts, tallies = zip(*grid.each_block(asker.with_tally, "Answering", maps), strict=True)
        found, total = blocks.joined(parts, grid.chunks), Tally.total(tallies)
        refusals = [text for _, text in total.kinds.values() if text.startswith(REFUSED)]
        if refusals and np.isnan(found[..., :-1]).all():
            raise InputError(f"No cell has an answer.{refusals[0].removeprefix(REFUSED)}")
        notes = announce(total.said(grid.template.size))  # type: ignore[assignment]
    variables, dims = {}, (*grid.template.dims, *axes)
    for k, name in enumerate(FIELDS):
        values = found[..., k].reshape(*grid.template.shape, *shape)
        described = {"long_name": LONG_NAMES[name].format(title), **grid.template.attrs}
        described |= (
            {"units": "1"} if k > 2 else {key: attrs[key] for key in attrs if key == "units"}
        )
        array = xr.Variable(
            dims, values.astype("int16") if name == "warnings" else values, described
        )
        variables[name] = array.transpose(*axes, ...)
    if not ratio:
        del variables["infinite"]
    variables["value"].attrs["ancillary_variables"] = " ".join(list(variables)[1:])
    coords = {key: (key, x, {"units": "year"} if key == "years" else {}) for key, x in axes.items()}
    said = {key: text for key, text in attrs.items() if key != "units" and text}
    said |= {"warnings": "\n".join(notes)} if notes else {}
    of_file = {"Conventions": "CF-1.8", "title": title, "source": f"bayesmev {__version__}"}
    return xr.Dataset(variables, grid.template.coords, of_file | said).assign_coords(coords)
