"""From a block of a grid's data to its cells, and from a cell to its fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmev._core.errors import InputError, muted
from bayesmev._core.parts import fronted, part_of
from bayesmev._version import __version__
from bayesmev.fits.saving import schema
from bayesmev.workflow.assess.assess import Assessment, assess
from bayesmev.workflow.grid.cells import EMPTY, FAILED, FITTED, Cell, Packed, as_block, digest
from bayesmev.workflow.grid.layout import Rows
from bayesmev.workflow.grid.maxima.fitting import Batch

PARAMETERS = ("loc", "scale", "shape")


@dataclass(frozen=True, eq=False)
class Fitter:
    """Its blocks have the grid's dimensions first, and are those of ``keys``, in order."""

    keys: tuple[tuple[str, str], ...]
    rows: Rows
    options: Mapping[str, Any]
    # The same options as plain data, if the cells hold one variable's maxima.
    of_maxima: Mapping[str, Any] | None
    seeded: bool

    def __call__(self, *blocks: np.ndarray) -> np.ndarray:
        shape = blocks[0].shape[: -2 if self.rows.members else -1]
        flat = {
            key: block.reshape(-1, len(self.rows))
            for key, block in zip(self.keys, blocks, strict=True)
        }
        values = {
            name: flat.pop((role, name)).astype(float)
            for role, name in self.keys
            if role == "variables"
        }
        missing = np.all([np.isnan(x) for x in values.values()], axis=0)
        cells: list[Any] = [Cell(EMPTY) if lacking else None for lacking in missing.all(axis=1)]
        known: dict[bytes, bytes] = {}
        groups: dict[tuple, list[int]] = {}
        for k in (k for k, cell in enumerate(cells) if cell is None):
            alike = (
                missing[k],
                *(x[k] if x.dtype != object else x[k].astype(str) for x in flat.values()),
            )
            groups.setdefault(tuple(x.tobytes() for x in alike), []).append(k)
        for group in groups.values():
            rows = self.rows.with_own({key: x[group[0]] for key, x in flat.items()})
            own = {name: x[group] for name, x in values.items()}
            for j, cell in enumerate(self._together(rows, own, ~missing[group[0]], known)):
                cells[group[j]] = cell or self._alone(
                    rows, {n: x[j] for n, x in own.items()}, known
                )
        return as_block(cells, shape)

    def _together(
        self,
        rows: Rows,
        values: Mapping[str, np.ndarray],
        seen: np.ndarray,
        known: dict[bytes, bytes],
    ) -> list[Cell | None]:
        name, x = next(iter(values.items()))
        if self.of_maxima is None:
            return [None] * len(x)
        try:
            return Batch(name, rows, seen, self.of_maxima).fitted(x, known)
        except (InputError, np.linalg.LinAlgError):
            # One cell may be to blame, and the others must not depend on their company.
            each = ({name: cell[None]} for cell in x if len(x) > 1)
            return [self._together(rows, one, seen, known)[0] for one in each] or [None]

    def _alone(
        self, rows: Rows, values: Mapping[str, np.ndarray], known: dict[bytes, bytes]
    ) -> Cell:
        try:
            with muted():
                part = part_of(assess(**rows.arguments(values), **self.options, progressbar=False))
                fit = Packed.of({"format": schema.FORMAT, "fit": schema.pack(part)}, known)
            means = part.params
        except MemoryError:
            raise
        except Exception as error:  # One cell must not stop a run of days, whatever befell it.
            cause = str(error) if isinstance(error, InputError) else repr(error)
            return Cell(f"{FAILED}: {cause}")
        params = (
            float(means[k][j]) if k in means else np.nan
            for j in range(len(values))
            for k in PARAMETERS
        )
        return Cell(FITTED, part.warnings, tuple(params), fit)

    def key(self, *blocks: np.ndarray) -> str:
        """The same for the same work, so that a run can resume."""
        options = {
            **self.options,
            "random_seed": self.options["random_seed"] if self.seeded else None,
        }
        said = {
            key: x.to_json() if hasattr(x, "to_json") else repr(x) for key, x in options.items()
        }
        rows = Packed.of(self.rows.packed(), {})
        heading = repr(
            [__version__, self.keys, said, rows.manifest, [(b.shape, b.dtype) for b in blocks]]
        )
        raw = (b.astype(str if b.dtype == object else b.dtype).tobytes() for b in blocks)
        return digest(heading.encode(), *(array[2] for array in rows.arrays), *raw)


def assessment_of(cell: Cell) -> Assessment:
    """A cell of the path for maxima keeps only its draws, so it is assessed afresh."""
    if cell.fit is None:
        raise InputError(
            f"This cell has no fit, since it {'is ' * (cell.status == EMPTY)}{cell.status}"
        )
    content = cell.fit.content()
    if cell.rows is None:
        return fronted(Assessment, schema.migrated(content["fit"], content["format"]))
    batch = Batch.of(cell.rows)
    with muted():
        return assess(
            **batch.rows.arguments({batch.name: content["values"]}),
            **batch.options,
            progressbar=False,
        )
