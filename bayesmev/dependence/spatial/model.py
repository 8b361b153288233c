"""Brown–Resnick, for any sample whose variables are sites."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayesmev._core.display import listed
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.xp import Values
from bayesmev._core.types import Data
from bayesmev.dependence.extremes import Extremes
from bayesmev.dependence.max_stable.model import FamilyModel
from bayesmev.dependence.spatial.law import SitesLaw
from bayesmev.families.brown_resnick import MOST_WITH_ALL_PAIRS, AmongSites, BrownResnick
from bayesmev.records.sites import sites_named


@dataclass(frozen=True, eq=False)
class SitesModel(FamilyModel):
    # With no columns, all pairs are alike.
    points: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    kind, offers = "sites", ()

    @cached_property
    def family(self) -> AmongSites:
        kind = BrownResnick if self.points.shape[1] else AmongSites
        return kind(self.extremes.names, self.points)

    @property
    def scope(self) -> tuple:
        dim, pairs = self.family.dim, self.family.pairs
        some = dim > MOST_WITH_ALL_PAIRS or len(pairs) < dim * (dim - 1) / 2
        return tuple(pairs) if some and self.extremes.composite else ()

    @property
    def place_warnings(self) -> list[str]:
        names, same = self.family.names, np.argwhere(np.triu(self.family.distances == 0, 1))
        shown = listed([f"{names[i]} with {names[j]}" for i, j in same] or [""], 4)
        return [
            f"Some sites have the same coordinates: {shown}. "
            "Joint answers take each such pair to be completely dependent. If they are different "
            "places, correct the coordinates."
        ] * bool(len(same))

    @property
    def class_warnings(self) -> list[str]:
        return [*self.place_warnings, *super().class_warnings]

    def law(self, values: Values) -> SitesLaw:
        plain = super().law(values)
        typical = {key: np.asarray(np.median(value)) for key, value in plain.values.items()}
        parts = plain.margins, plain.size, plain.family, plain.values, plain.kind
        return SitesLaw(*parts, typical=typical)


def sites_model(extremes: Extremes, table: Data | None) -> SitesModel:
    if table is None:
        raise InputError("'brown_resnick' needs sites=, a table of each variable's coordinates.")
    sites = sites_named(table, extremes.names)
    found = sites.located(None)
    model = SitesModel(
        extremes,
        BrownResnick.name,
        points=(found if found.coordinates else sites.located(list(sites.columns))).points,
    )
    if not model.points.shape[1] or not model.family.pairs:
        raise InputError("sites= needs coordinates, which differ between the sites.")
    if model.place_warnings and not extremes.composite:
        raise InputError(f"{model.place_warnings[0]} Otherwise drop one, or use pairwise=True.")
    return model
