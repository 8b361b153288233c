"""The posterior of a region, with what it needs to speak of other places."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core.display import Card, listed
from bayesmev._core.errors import InputError
from bayesmev.fits.inference.fitted import Fitted, Wrapping
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.margins.pooled.region import Region
from bayesmev.records.sites import Sites
from bayesmev.risk.context import Doubt
from bayesmev.risk.predictive_levels import PredictiveLevels

MOST_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Pooled(Wrapping):
    fit: Posterior
    region: Region
    # Sets of the fields' hyperparameters, which the draws take in turn; and the shared effects.
    hypers: np.ndarray
    effects: np.ndarray
    doubts: tuple[Doubt, ...]
    # The places that it answers for, if they are not the gauged ones.
    places: Sites | None = None

    @property
    def sites(self) -> Sites:
        return self.places or self.region.sites

    @property
    def title(self) -> str:
        size, gauged = len(self.sites.names), len(self.region.sites.names)
        at = f" at {size} place{'s' * (size > 1)}," if self.places else ""
        return f"GEV laws{at} pooled over {gauged} sites"

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*(doubt.text for doubt in self.doubts), *self.fit.warnings]))

    @cached_property
    def predictive(self) -> PredictiveLevels:
        plain = self.fit.predictive
        record = None if self.places else plain.context.record
        return replace(plain, context=replace(plain.context, doubts=self.doubts, record=record))

    @cached_property
    def checked(self) -> tuple[pd.DataFrame, list[Doubt]]:
        if self.places:
            raise InputError(
                "These places have no record. Check the pooled fit that they came from."
            )
        table, doubts = self.fit.checked
        rows = [
            [f"{doubt.names[0]} is unlike the other sites", 1, 0.0, 0, 0, False]
            for doubt in self.doubts
        ]
        if rows:
            table = pd.concat([pd.DataFrame(rows, columns=table.columns), table], ignore_index=True)
        return table, [*self.doubts, *doubts]

    def facts(self) -> dict[str, str]:
        sites, terms = self.region.sites, self.region.formulas
        facts = {
            "coordinates": listed(list(sites.coordinates)) if sites.coordinates else "none",
            "the sites differ": "in proportion"
            if self.region.side
            else "by amounts, as values cross zero",
            "sites' formula": ", ".join(f"{key}: {text}" for key, text in terms.items()) or "none",
        }
        if shared := next(iter(self.extremes.margins.settings["regressions"].values())).matrices:
            facts["shared in time"] = ", ".join(f"{key}: {m.text}" for key, m in shared.items())
        if not self.places:
            counts = np.sum(~np.isnan(self.extremes.record.values), axis=0)
            facts["maxima"] = f"{counts.sum():,}, from {counts.min()} to {counts.max()} at a site"
        if len(self.sites.names) > 1:
            facts["dependence"] = self.fit.model.label
        return facts

    def card(self) -> Card:
        table = pd.DataFrame(self.summary())
        shown = tuple(f"[{name}]" for name in self.sites.names[:MOST_SHOWN])
        kept = [label.endswith(shown) or "[" not in label for label in table.index]
        more = {"shown": f"the first {MOST_SHOWN} sites; summary() has all"}
        facts = self.facts() | (more if len(self.sites.names) > MOST_SHOWN else {})
        return Card(self.title, facts, table[kept], self.warnings)

    def packed(self, pack: Callable[[Posterior], Any]) -> dict[str, Any]:
        return {
            "fit": pack(self.fit),
            "region": self.region.packed(),
            "hypers": self.hypers,
            "effects": self.effects,
            "doubts": [[list(doubt.names), doubt.text] for doubt in self.doubts],
            "places": self.places and self.places.packed(),
        }

    @classmethod
    def unpacked(cls, packed: Mapping[str, Any], unpack: Callable[[Any], Posterior]) -> "Pooled":
        doubts = tuple(Doubt(tuple(names), text) for names, text in packed["doubts"])
        places = packed["places"] and Sites.unpacked(packed["places"])
        region = Region.unpacked(packed["region"])
        return cls(
            unpack(packed["fit"]), region, packed["hypers"], packed["effects"], doubts, places
        )


def region_of(fit: Fitted) -> Pooled | None:
    while isinstance(fit, Wrapping) and not isinstance(fit, Pooled):
        fit = fit.fit
    return fit if isinstance(fit, Pooled) else None
