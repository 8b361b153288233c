"""What is kept of each cell, and a block of cells as bytes. No pickle is involved."""

import hashlib
import json
import re
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from bayesmev.fits.saving import container

FITTED, EMPTY, FAILED = "fitted", "empty", "failed"
LENGTH = struct.Struct("<Q")


class Packed(NamedTuple):
    """A nested mapping of arrays and plain values. Equal ones compare and hash alike."""

    manifest: str
    # Each array's name, type and bytes.
    arrays: tuple[tuple[str, str, bytes], ...]

    @classmethod
    def of(cls, content: dict[str, Any], known: dict[bytes, bytes]) -> Self:
        """Arrays that are ``known``, as the times are to a block's cells, are held only once."""
        manifest, arrays = container.flattened(content)
        each = ((name, x.dtype.str, x.tobytes()) for name, x in arrays.items())
        return cls(
            manifest, tuple((name, kind, known.setdefault(raw, raw)) for name, kind, raw in each)
        )

    def content(self) -> Any:
        arrays = {name: np.frombuffer(raw, kind).copy() for name, kind, raw in self.arrays}
        return container.restored(self.manifest, arrays)


@dataclass(frozen=True)
class Cell:
    status: str
    warnings: tuple[str, ...] = ()
    # The mean location, scale and shape of each variable in turn.
    params: tuple[float, ...] = ()
    # A whole saved fit; or the draws of maxima, with the ``rows`` that other cells share.
    fit: Packed | None = None
    rows: Packed | None = None


def as_block(cells: Sequence[Cell], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(cells, object, len(cells)).reshape(shape)


def to_bytes(cells: Iterable[Cell]) -> bytes:
    """The length of a JSON heading, that heading, and the arrays' bytes end to end."""
    numbers: dict[bytes, int] = {}

    def listed(part: Packed | None) -> list | None:
        if part is None:
            return None
        return [
            part.manifest,
            [[n, t, numbers.setdefault(b, len(numbers))] for n, t, b in part.arrays],
        ]

    each = [[c.status, c.warnings, c.params, listed(c.fit), listed(c.rows)] for c in cells]
    heading = json.dumps({"cells": each, "lengths": [len(raw) for raw in numbers]}).encode()
    return b"".join([LENGTH.pack(len(heading)), heading, *numbers])


def from_bytes(block: bytes) -> list[Cell]:
    start = LENGTH.size + LENGTH.unpack_from(block)[0]
    heading = json.loads(block[LENGTH.size : start])
    ends = (start + np.cumsum(heading["lengths"], dtype=int)).tolist()
    raws = [block[end - size : end] for end, size in zip(ends, heading["lengths"], strict=True)]

    def packed(part: list | None) -> Packed | None:
        return Packed(part[0], tuple((n, t, raws[k]) for n, t, k in part[1])) if part else None

    return [
        Cell(status, tuple(warnings), tuple(params), packed(fit), packed(rows))
        for status, warnings, params, fit, rows in heading["cells"]
    ]


def digest(*parts: bytes) -> str:
    found = hashlib.sha256()
    for part in parts:
        found.update(part)
    return found.hexdigest()


@dataclass
class Tally:
    """Cells by their state, and their messages by kind: how many have it, and the first one's."""

    states: dict[str, int] = field(default_factory=dict)
    kinds: dict[str, list] = field(default_factory=dict)

    @classmethod
    def of(cls, cells: Iterable[Cell]) -> Self:
        found = cls()
        for cell in cells:
            state, _, cause = cell.status.partition(": ")
            found.states[state] = found.states.get(state, 0) + 1
            found.note(
                [f"The fit failed, and answers are NaN. {cause}"] if cause else cell.warnings
            )
        return found

    @classmethod
    def total(cls, parts: Iterable["Tally"]) -> Self:
        found = cls()
        for part in parts:
            found.add(part)
        return found

    def note(self, messages: Iterable[str]) -> None:
        """Of one cell."""
        for kind, text in {_kind_of(text): text for text in messages}.items():
            self.kinds.setdefault(kind, [0, text])[0] += 1

    def add(self, other: "Tally") -> None:
        for state, count in other.states.items():
            self.states[state] = self.states.get(state, 0) + count
        for kind, (count, text) in other.kinds.items():
            self.kinds.setdefault(kind, [0, text])[0] += count

    def said(self, size: int) -> tuple[str, ...]:
        ordered = sorted(self.kinds.values(), key=lambda kind: -kind[0])
        return tuple(
            f"In {count:,} of {size:,} cells{', for example' * (count > 1)}: {text}"
            for count, text in ordered
        )


def _kind_of(text: str) -> str:
    """Messages of a kind begin and end alike, but for their numbers and directions."""
    words = re.findall(r"\b(?!up\b|down\b|inf\b)[^\W\d]{2,}\w*", text)
    return " ".join(words[: 10 if text.startswith("The fit failed") else 4] + words[-4:])
