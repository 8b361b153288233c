"""Storm populations in a saved fit."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from bayesmev.dependence.populations.small import SmallPopulation
from bayesmev.engines.sampling import SamplerSettings
from bayesmev.fits.inference.fitted import Fitted
from bayesmev.fits.inference.populated import Populated, Population

Packed = dict[str, Any]
SETTINGS = ("draws", "tune", "chains", "target_accept", "random_seed", "sampler")


def pack(fit: Populated, pack_fit: Callable[[Fitted], Packed]) -> Packed:
    def of_model(model: Fitted | SmallPopulation | None) -> Packed | None:
        if not isinstance(model, SmallPopulation):
            return pack_fit(model) if model else None
        arrays = {"scales": model.scales, "floors": model.floors, "draws": model.draws}
        return {"kind": "peaks", "rows": model.rows, **arrays}

    return {
        "fit": pack_fit(fit.fit),
        "populations": {
            p.name: {"model": of_model(p.model), "shares": p.shares, "storms": p.storms}
            for p in fit.populations
        },
        "split": fit.split,
        "exposure": fit.exposure,
        "storm_rows": fit.membership.index.to_numpy(),
        "membership": fit.membership.to_numpy(),
        "settings": fit.settings.arguments,
    }


def unpack(packed: Packed, unpack_fit: Callable[[Packed], Fitted]) -> Populated:
    def of_model(model: Packed | None) -> Fitted | SmallPopulation | None:
        if model and model["kind"] == "peaks":
            return SmallPopulation(*(model[key] for key in ("scales", "floors", "draws", "rows")))
        return unpack_fit(model) if model else None

    each = [
        Population(name, of_model(p["model"]), p["shares"], p["storms"])
        for name, p in packed["populations"].items()
    ]
    return Populated(
        unpack_fit(packed["fit"]),
        each,
        packed["split"],
        packed["exposure"],
        pd.DataFrame(packed["membership"], packed["storm_rows"], [p.name for p in each]),
        SamplerSettings(*(packed["settings"][key] for key in SETTINGS)),
    )
