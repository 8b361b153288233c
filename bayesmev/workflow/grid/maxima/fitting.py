"""From the maxima of cells that share their rows to what is kept of each, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesmev._core.numerics.parameters import chunks
from bayesmev.dependence.assumptions import LEAST_BLOCKS
from bayesmev.margins.gev import COLLAPSED_SHAPE, floor_of
from bayesmev.margins.limits import Limits
from bayesmev.records.record import Record
from bayesmev.workflow.assess.limits import near_zero
from bayesmev.workflow.assess.reading import Reading
from bayesmev.workflow.grid.cells import FITTED, Cell, Packed
from bayesmev.workflow.grid.layout import Rows
from bayesmev.workflow.grid.maxima.design import Design
from bayesmev.workflow.grid.maxima.posteriors import Posteriors, ordinary, with_rare
from bayesmev.workflow.grid.maxima.warnings import warnings_of
from bayesmev.workflow.grid.options import stand_in

DRAWS = 1000
# The cells of a batch have about this many rows and draws in all.
BATCH = 2**17
# Single precision holds values up to this size, and down to its reciprocal.
LARGEST = 1e30


@dataclass(frozen=True, eq=False)
class Batch:
    """Cells of one variable, with the same rows and the same missing years."""

    name: str
    rows: Rows
    seen: np.ndarray
    # Those of ``assess``.
    options: Mapping[str, Any]

    @cached_property
    def reading(self) -> Reading:
        return stand_in(self.rows, [self.name], self.options, self.seen)

    @cached_property
    def _designs(self) -> dict[bool, Design | None]:
        return {}

    def design(self, logged: bool) -> Design | None:
        if logged not in self._designs:
            self._designs[logged] = Design.of(self.reading.record, self.reading.choices, logged)
        return self._designs[logged]

    @property
    def size(self) -> int:
        draws, chains = self.options["draws"], self.options["chains"]
        return DRAWS if draws is None and chains is None else (draws or DRAWS // 2) * (chains or 2)

    def fitted(self, values: np.ndarray, known: dict[bytes, bytes]) -> list[Cell | None]:
        """None for each cell that needs ``assess`` itself."""
        found: list[Cell | None] = [None] * len(values)
        if self.seen.sum() < LEAST_BLOCKS:
            return found
        limits = self._limits(values[:, self.seen])
        shared = {"name": self.name, "rows": self.rows.packed(), "seen": self.seen}
        packed = Packed.of(shared | {"options": dict(self.options)}, known)
        for logged in {each.rescaled for each in limits if each}:
            cells = np.flatnonzero(
                [each is not None and each.rescaled == logged for each in limits]
            )
            if (design := self.design(logged)) is None:
                continue
            for part in chunks(len(cells), self.size + values.shape[1], BATCH):
                chosen: Any = [limits[cell] for cell in cells[part]]
                each = self._kept(design, values[cells[part]], chosen, packed)
                for cell, kept in zip(cells[part], each, strict=True):
                    found[cell] = kept
        return found

    def _limits(self, x: np.ndarray) -> list[Limits | None]:
        """None for values that are piled, too few, in order, or not as the formula needs."""
        (sign,), given = self.record.signs, (self.options["limits"] or {}).get(self.name)
        plain = (np.abs(x).max(axis=1) < LARGEST) & (x.max(axis=1) > x.min(axis=1) + 1 / LARGEST)
        x = np.where(plain[:, None], x, 0.0)
        moves, rises = np.diff(x), np.diff(np.sort(sign * x)) > 0
        plain &= (moves.min(axis=1) < 0) & (moves.max(axis=1) > 0)
        plain &= rises.sum(axis=1) + 1 >= LEAST_BLOCKS
        for cell in np.flatnonzero(plain & ~rises[:, 0]):
            plain[cell] = np.isinf(floor_of(sign * x[cell]))
        ends = np.tile([-np.inf, np.inf], (len(x), 1))
        if given:
            ends = np.where([end is None for end in given], ends, np.array(given, dtype=float))
        else:
            ends[near_zero(x, self.record.units.get(self.name)), 0] = 0.0
        plain &= (ends[:, 0] < x.min(axis=1)) & (x.max(axis=1) < ends[:, 1])
        ends = np.sort(sign * ends) + 0.0
        if (design := self.design(False)) and design.scaling:
            plain &= (x.min(axis=1) >= 0) & np.isin(ends[:, 1], [0, np.inf])
        return [
            Limits(low, high, high) if ok else None
            for (low, high), ok in zip(ends.tolist(), plain, strict=True)
        ]

    def _kept(
        self, design: Design, values: np.ndarray, limits: Sequence[Limits], shared: Packed
    ) -> list[Cell | None]:
        seed, y = self.options["random_seed"], design.record.signs[0] * values
        if limits[0].rescaled:
            y = np.array(
                [each.between(cell, self.name) for each, cell in zip(limits, y, strict=True)]
            )
        y = np.ascontiguousarray(y[:, self.seen])
        with np.errstate(all="ignore"):
            fit = ordinary(design, y, self.size, seed)
            fit = with_rare(design, y, fit, seed) if self.options["populations"] else fit
        found: list[Cell | None] = [None] * len(y)
        sound = np.flatnonzero(fit.sound & (fit.point[:, 2] < COLLAPSED_SHAPE / 2))
        if not len(sound):
            return found
        notes = warnings_of(
            design, values[sound], y[sound], fit[sound], [limits[k] for k in sound.tolist()]
        )
        for cell, texts in zip(sound.tolist(), notes, strict=True):
            each, own = limits[cell], fit[cell]
            leading = (own.rare[:, 0] > 0) == (np.mean(own.rare[:, 0] > 0) > 0.5)
            params = own.draws[leading, :3].mean(axis=0) * [design.record.signs[0], 1, 1]
            content = _packed(own) | {
                "values": values[cell],
                "limits": np.array([each.low, each.high]),
            }
            found[cell] = Cell(
                FITTED, tuple(texts), tuple(params.tolist()), Packed.of(content, {}), shared
            )
        return found

    @classmethod
    def of(cls, packed: Packed) -> Self:
        content = packed.content()
        return cls(
            content["name"], Rows.unpacked(content["rows"]), content["seen"], content["options"]
        )

    @property
    def record(self) -> Record:
        return self.reading.record


def _packed(fit: Posteriors) -> dict[str, Any]:
    """One cell's. Most effects and rare populations are zero, so only the rest are kept."""
    numbers = np.hstack([fit.draws, fit.rare]).astype("float32")
    # Single precision would lose a location that lies far from its datum.
    numbers[:, 0] = fit.draws[:, 0] - fit.point[0]
    rest = {
        "point": fit.point,
        "kept": fit.kept,
        "clear_trend": fit.clear_trend,
        "scores": fit.scores,
    }
    return rest | {
        "shape": numbers.shape,
        "nonzero": np.packbits(numbers != 0),
        "numbers": numbers[numbers != 0],
    }


def unpacked(cells: Sequence[Packed]) -> tuple[Posteriors, np.ndarray]:
    """With each cell's oriented limits."""
    each = [cell.content() for cell in cells]
    numbers = np.zeros((len(each), *each[0]["shape"]))
    for cell, own in zip(each, numbers.reshape(len(each), -1), strict=True):
        own[np.unpackbits(cell["nonzero"], count=len(own)).view(bool)] = cell["numbers"]
    point, kept, clear, scores, limits = (
        np.array([cell[key] for cell in each])
        for key in ("point", "kept", "clear_trend", "scores", "limits")
    )
    numbers[..., 0] += point[:, :1]
    return Posteriors(numbers[..., :-4], point, kept, clear, numbers[..., -4:], scores), limits
