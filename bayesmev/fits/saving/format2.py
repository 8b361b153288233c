"""Format 2 knew nothing of storms. Its fits keep their intervals; their storms are found anew."""

from typing import Any

Packed = dict[str, Any]


def to_format_3(old: Packed) -> Packed:
    if old["kind"] == "average":
        fits = {name: to_format_3(member) for name, member in old["fits"].items()}
        return {**old, "fits": fits, "warnings": ()}
    sample, margins = old["sample"], old["sample"]["margins"]
    margins = {**margins, "record": margins["record"] and _record(margins["record"])}
    record = _record(sample["record"])
    if sample["kind"] in ("angles", "block_maxima"):
        record["storm_gaps"] = dict.fromkeys(record["names"], 0.0)
    return {**old, "sample": {**sample, "record": record, "margins": margins}}


def _record(old: Packed) -> Packed:
    return {**old, "storm_gaps": {}, "covariates": {}}
