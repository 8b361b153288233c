"""Format 1 held a sample's arguments and one dictionary of results. It took ties at face value."""

from typing import Any

import numpy as np

Packed = dict[str, Any]
MODELS = {"mle": "family", "bayes": "family", "clusters": "strings"}
NO_FAMILY = ("shape", "scale", "rate")


def to_format_2(old: Packed) -> Packed:
    if old["kind"] == "average":
        return {**old, "fits": {name: to_format_2(member) for name, member in old["fits"].items()}}
    state, kind = old["state"], MODELS.get(old["kind"], "conditional")
    options = dict(state.get("family_options", {}))
    if kind == "strings":
        of_family = {
            k: v for k, v in state["point"].items() if k.removeprefix("block_") not in NO_FAMILY
        }
        options["frozen"] = of_family if state["frozen"] else None
    return {
        "sample": _sample(old["sample"]),
        "model": {"kind": kind, "name": state.get("family", ""), "options": options},
        "point": state["point"],
        "draws": state["draws"],
        "warnings": [text for text in state["warnings"] if text not in old["sample"]["warnings"]],
        **(_posterior(state) if "settings" in state else _maximum(state)),
    }


def _posterior(state: Packed) -> Packed:
    settings = {"tune": 0, "target_accept": 0.0, "sampler": "nutpie", **state["settings"]}
    return {
        "kind": "posterior",
        "settings": settings,
        "adjust": settings.get("adjust", []),
        "user_priors": settings.get("user_priors", []),
        "convergence": state["convergence"],
        "statistics": state["statistics"],
        "plain_draws": state.get("plain_draws"),
    }


def _maximum(state: Packed) -> Packed:
    wald, notes = "coordinates" in state, " ".join(state["warnings"])
    sound = "has no maximum" not in notes and "did not converge" not in notes
    edges = [text for text in state["warnings"] if "no interior maximum" in text]
    asked = 0 if wald or "stderr" not in state else len(state["draws"]["a"])
    return {
        "kind": "maximum",
        "random_seed": state.get("random_seed", 0),
        "refits": state.get("bootstrap", asked),
        "criteria": {**state, "sound": sound, "edges": edges} if wald else None,
        "wald": state if wald else None,
    }


def _record(table: Packed, signs: np.ndarray) -> Packed:
    empty: Packed = {key: {} for key in ("column_per_year", "seasonal_factors", "storm_levels")}
    return {**table, **empty, "signs": signs, "no_rate_because": ""}


def _sample(old: Packed) -> Packed:
    kind, options, names = old["kind"], old["options"], old["table"]["names"]
    signs = np.where(np.isin(names, options.get("lower", [])), -1, 1)
    signs = old["margins"]["signs"] if isinstance(old["margins"], dict) else signs
    named = options.get("thresholds")
    levels = signs * [named[name] for name in names] if named else np.full(len(names), -np.inf)
    new = {**options, "kind": kind, "warnings": old["warnings"], "levels": levels}
    new |= {"record": _record(old["table"], signs), "margins": _margins(old, signs, levels)}
    if kind == "conditional":
        new["levels"] = np.nanquantile(old["table"]["values"] * signs, options["quantile"], axis=0)
    if kind == "block_maxima":
        new |= {"coverage": old["incomplete"]["shares"], "blocks": old["incomplete"]["index"]}
    return new


def _margins(old: Packed, signs: np.ndarray, levels: np.ndarray) -> Packed:
    given = old["margins"]
    new: Packed = {
        "joint": False,
        "given": isinstance(given, dict),
        "record": None,
        "warnings": None,
    }
    if isinstance(given, dict):
        kind = "known" if "laws" in given else "pareto" if given["fitted"] else "ranks"
        source = _record(given["record"], signs) if "record" in given else None
        levels, new = given["thresholds"], {**new, "record": source, "warnings": given["warnings"]}
    else:
        kind = given or {"angles": "none", "block_maxima": "gev"}.get(old["kind"], "pareto")
        new["joint"] = kind == "gev" or (
            kind == "pareto" and old["options"].get("two_step") is False
        )
    settings = {
        "thresholds": levels,
        "steps": np.zeros(len(signs)),
        "floors": np.full(len(signs), -np.inf),
    }
    return {
        **new,
        "kind": kind,
        "settings": settings | ({"laws": given["laws"]} if kind == "known" else {}),
    }
