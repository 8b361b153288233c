"""An assessment of format 3 was not checked. It keeps its own model, and its answers."""

from typing import Any

Packed = dict[str, Any]


def to_format_4(old: Packed) -> Packed:
    if old["kind"] == "conditioned":
        return {**old, "fit": to_format_4(old["fit"])}
    return {**old, "doubts": []} if old["kind"] == "assessed" else old
