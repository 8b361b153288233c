"""The columns that a formula stands for. Smooth terms are P-splines (Eilers and Marx 1996)."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev.margins.formulas.text import Part, Terms, written
from bayesmev.records.covariates import Covariates, is_missing

SPLINES, MOST_LEVELS, MOST_COLUMNS = 10, 60, 600


@cache
def _roughness_basis(cyclic: bool) -> np.ndarray:
    """Takes spline weights to columns whose squared coefficients add up to the roughness."""
    same = np.eye(SPLINES)
    bends = np.roll(same, 1, 0) + np.roll(same, -1, 0) - 2 * same if cyclic else np.diff(same, 2, 0)
    # Unlike eigenvectors, whose signs are free, this is the same on every machine.
    return np.linalg.pinv(bends)


def _cubic_splines(share: np.ndarray, cyclic: bool) -> np.ndarray:
    from scipy.interpolate import BSpline

    cells = SPLINES if cyclic else SPLINES - 3
    weights = BSpline.design_matrix(share * cells, np.arange(-3.0, cells + 4), 3).toarray()
    if cyclic:
        weights[:, :3] += weights[:, SPLINES:]
    return weights[:, :SPLINES] @ _roughness_basis(cyclic)


@dataclass(frozen=True)
class Basis:
    """A few columns made from one covariate, each centred on its mean in the record."""

    # "linear", "factor", "harmonics", "smooth", "cyclic" or "missing".
    kind: str
    column: str
    # The harmonics' number, the period, or the ends of the splines; and a factor's levels.
    numbers: tuple[float, ...] = ()
    levels: tuple[str, ...] = ()
    means: tuple[float, ...] = (0.0,)

    @property
    def labels(self) -> list[str]:
        name = self.column
        if self.kind == "harmonics":
            return [
                f"{name}[{f} {k + 1}]" for k in range(int(self.numbers[0])) for f in ("cos", "sin")
            ]
        if self.kind in ("smooth", "cyclic"):
            return [f"s({name})[{k + 1}]" for k in range(len(self.means))]
        inside = {"factor": self.levels[1:], "missing": ["missing"]}.get(self.kind)
        return [f"{name}[{level}]" for level in inside] if inside else [name]

    def __call__(self, covariates: Covariates) -> np.ndarray:
        """A row whose covariate is missing has the mean."""
        values = covariates[self.column]
        missing = is_missing(values)
        if self.kind == "missing":
            return missing[:, None] - np.array(self.means)
        found = self._plain(values[~missing]) - self.means
        columns = np.zeros((len(values), found.shape[1]))
        columns[~missing] = found
        return columns

    def _plain(self, x: np.ndarray) -> np.ndarray:
        if self.kind == "factor":
            return 1.0 * (x[:, None] == np.array(self.levels[1:]))
        if self.kind == "harmonics":
            angles = 2 * np.pi * x[:, None] * np.arange(1, self.numbers[0] + 1)
            return np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(
                len(x), 2 * angles.shape[1]
            )
        if self.kind == "linear":
            return x[:, None]
        if not len(x):
            return np.empty((0, _roughness_basis(self.kind == "cyclic").shape[1]))
        if self.kind == "cyclic":
            return _cubic_splines(x / self.numbers[0] % 1, True)
        # Past the data a smooth term stays level, and only its linear part goes on.
        return _cubic_splines(np.interp(x, self.numbers, [0.0, 1.0]), False)

    def centred_on(self, covariates: Covariates) -> Self:
        columns = self(covariates)
        seen = columns if self.kind == "missing" else columns[~is_missing(covariates[self.column])]
        return replace(self, means=tuple(seen.mean(axis=0).tolist()))


def _bases(part: Part, covariates: Covariates) -> list[Basis]:
    name, values = part.column, covariates[part.column]
    seen = values[~is_missing(values)]
    if len(seen) < len(values) / 5 or (seen == seen[0]).all():
        why = "missing in most rows" if len(seen) < len(values) / 5 else "the same in every row"
        raise InputError(f"The covariate {name!r} is {why}, so leave it out of the formula.")
    if values.dtype.kind == "U":
        levels = tuple(np.unique(seen).tolist())
        if part.kind != "plain" or len(levels) > MOST_LEVELS:
            raise InputError(
                f"The covariate {name!r} holds {len(levels)} kinds of text, so it can only be a "
                f"factor of up to {MOST_LEVELS} levels. If they are numbers, convert them."
            )
        return [Basis("factor", name, levels=levels)]
    if part.kind in ("harmonics", "cyclic"):
        return [Basis(part.kind, name, (part.number,))]
    ends = np.quantile(seen, [0.002, 0.998])
    if part.kind == "plain" or ends[0] == ends[1]:
        return [Basis("linear", name)]
    return [Basis("linear", name), Basis("smooth", name, tuple(ends.tolist()))]


class Group(NamedTuple):
    """Columns that share one prior: the products of some bases' columns."""

    bases: tuple[Basis, ...]
    # Their size in the record. They are divided by it, so that no prior depends on units.
    size: float = 1.0

    @property
    def labels(self) -> list[str]:
        return [":".join(parts) for parts in product(*(basis.labels for basis in self.bases))]

    @property
    def penalised(self) -> bool:
        """Whether even a maximum-likelihood fit must hold it back."""
        return any(basis.kind in ("smooth", "cyclic", "missing") for basis in self.bases)

    def __call__(self, covariates: Covariates) -> np.ndarray:
        columns = self.bases[0](covariates)
        for basis in self.bases[1:]:
            columns = (columns[:, :, None] * basis(covariates)[:, None]).reshape(len(columns), -1)
        return columns / self.size


@dataclass(frozen=True)
class ModelMatrix:
    text: str
    groups: tuple[Group, ...]

    @classmethod
    def of(cls, terms: Terms, covariates: Covariates) -> Self:
        parts = {part: _bases(part, covariates) for term in terms for part in term}
        widths = {
            part: sum(basis({part.column: covariates[part.column][:1]}).shape[1] for basis in bases)
            for part, bases in parts.items()
        }
        width = sum(np.prod([widths[part] for part in term], dtype=float) for term in terms)
        if width > MOST_COLUMNS:
            raise InputError(
                f"The formula {written(terms)!r} has {width:,.0f} columns, and no record can bear "
                f"more than {MOST_COLUMNS}. Leave out some products."
            )
        products = [bases for term in terms for bases in product(*(parts[part] for part in term))]
        lacking = [p.column for p in parts if is_missing(covariates[p.column]).any()]
        products += [(Basis("missing", name),) for name in lacking]
        centred = {b: b.centred_on(covariates) for b in {b for bases in products for b in bases}}
        groups = [
            Group(tuple(map(centred.__getitem__, factors))) for factors in dict.fromkeys(products)
        ]
        sizes = (np.sqrt(np.sum(group(covariates) ** 2, axis=1).mean()) for group in groups)
        scaled = (Group(g.bases, float(size or 1)) for g, size in zip(groups, sizes, strict=True))
        matrix = cls(written(terms), tuple(scaled))
        matrix._require_distinct(covariates)
        return matrix

    def _require_distinct(self, covariates: Covariates) -> None:
        free = self(covariates)[:, ~self.penalised]
        lengths = np.linalg.norm(free, axis=0)
        left = np.abs(np.linalg.qr(np.column_stack([np.ones(len(free)), free])).R.diagonal())
        same = np.flatnonzero(left[1:] <= 1e-6 * lengths[: len(left) - 1] + 1e-9)
        if len(same):
            raise InputError(
                f"The term {np.array(self.labels)[~self.penalised][same[0]]!s} of {self.text!r} is "
                "constant or a sum of the terms before it, so no data could tell them apart."
            )

    def __call__(self, covariates: Covariates) -> np.ndarray:
        return np.hstack([group(covariates) for group in self.groups])

    @cached_property
    def labels(self) -> list[str]:
        return [label for group in self.groups for label in group.labels]

    @cached_property
    def group_of(self) -> np.ndarray:
        """Each column's group."""
        return np.repeat(np.arange(len(self.groups)), [len(group.labels) for group in self.groups])

    @property
    def penalised(self) -> np.ndarray:
        return np.array([group.penalised for group in self.groups])[self.group_of]

    @property
    def sizes(self) -> np.ndarray:
        return np.array([group.size for group in self.groups])[self.group_of]

    @property
    def bases(self) -> list[Basis]:
        return [basis for group in self.groups for basis in group.bases]

    @property
    def demand(self) -> int:
        """About how many parameters it takes, once its smooth terms are held back."""
        return sum(2 if group.penalised else len(group.labels) for group in self.groups)
