"""Saved fits: the data, the sample's arguments, and every number that the fit computed."""

from collections.abc import Callable
from dataclasses import asdict
from os import PathLike
from typing import Any

import pandas as pd

from bayesmev._core.errors import InputError, muted
from bayesmev.clusters.fits import ClusterFit
from bayesmev.clusters.strings import ClusterSample
from bayesmev.conditional.fits import ConditionalBayesFit, ConditionalMleFit
from bayesmev.conditional.sample import ConditionalSample
from bayesmev.inference.average import AveragedFit
from bayesmev.inference.base import Fit
from bayesmev.inference.mle import MleFit
from bayesmev.inference.posterior import BayesFit
from bayesmev.io import container
from bayesmev.io.atomic import existing_file, replacing
from bayesmev.io.indexes import pack_index, unpack_index
from bayesmev.margins.collection import Margins
from bayesmev.margins.margin import KnownMargin, Margin
from bayesmev.samples.angular import Angles, RadialExcesses
from bayesmev.samples.block_maxima import BlockMaxima
from bayesmev.samples.fit_margins import pareto_margins, rank_margins
from bayesmev.samples.rates import Rates
from bayesmev.samples.table import Table
from bayesmev.samples.threshold_excesses import ThresholdExcesses

FORMAT = 2


def _from_format_1(content: dict) -> dict:
    """Format 1 had one rate for a whole table, and took ties at face value."""
    if {"per_year", "values", "index"} <= set(content):
        return {**content, "rates": {"rows": content["per_year"]}, "literal": True}
    return {k: _from_format_1(v) if isinstance(v, dict) else v for k, v in content.items()}


# For each old format, the function that turns its content into the next format's.
MIGRATIONS: dict[int, Callable[[dict], dict]] = {1: _from_format_1}

FITS: dict[str, Any] = {
    kind._kind: kind
    for kind in (MleFit, BayesFit, ConditionalMleFit, ConditionalBayesFit, ClusterFit)
}
SAMPLES: dict[str, Any] = {
    "radial_excesses": RadialExcesses,
    "angles": Angles,
    "threshold_excesses": ThresholdExcesses,
    "block_maxima": BlockMaxima,
    "conditional": ConditionalSample,
    "clusters": ClusterSample,
}


def _pack_table(table: Table) -> dict[str, Any]:
    plain = {
        "names": table.names,
        "rates": asdict(table.rates),
        "literal": table.literal,
        "units": table.units,
        "warnings": table.warnings,
    }
    return {**plain, "values": table.values, "index": pack_index(table.index)}


def _unpack_table(packed: dict[str, Any]) -> Table:
    index, notes = unpack_index(packed["index"]), tuple(packed["warnings"])
    rates = Rates(**packed["rates"])
    names, values, units = tuple(packed["names"]), packed["values"], packed["units"]
    return Table(names, values, index, rates, units, notes, literal=packed["literal"])


def _pack_law(name: str, margin: Any) -> dict[str, Any]:
    from scipy import stats

    law = margin.law
    named, own = (type(dist) for dist in (getattr(stats, str(law.dist.name), None), law.dist))
    if named is not own:
        raise InputError(
            f"The margin of {name!r} is not one of SciPy's named distributions, so it cannot be "
            "saved without pickle."
        )
    return {
        "name": law.dist.name,
        "args": [float(v) for v in law.args],
        "kwds": {k: float(v) for k, v in law.kwds.items()},
    }


def _unpack_law(packed: dict[str, Any]) -> Any:
    from scipy import stats

    law = getattr(stats, packed["name"], None)
    if not isinstance(law, stats.rv_continuous):
        raise InputError(
            f"The saved margin {packed['name']!r} is not a distribution in this SciPy."
        )
    return law(*packed["args"], **packed["kwds"])


def _pack_margins(margins: Margins) -> dict[str, Any]:
    packed = {
        "signs": margins._signs,
        "thresholds": margins._thresholds,
        "warnings": margins.warnings,
    }
    if margins._record is None:
        return {
            **packed,
            "laws": {name: _pack_law(name, m) for name, m in margins._each.items()},
        }
    return {
        **packed,
        "record": _pack_table(margins._record.select(margins.names)),
        "fitted": bool(margins._values),
    }


def _unpack_margins(packed: dict[str, Any]) -> Margins:
    signs, thresholds = packed["signs"], packed["thresholds"]
    if "record" in packed:
        made = (pareto_margins if packed["fitted"] else rank_margins)(
            _unpack_table(packed["record"]), signs, thresholds
        )
        return Margins(made._each, tuple(packed["warnings"]), made._record)
    each: dict[str, Margin] = {}
    for (name, law), sign, threshold in zip(packed["laws"].items(), signs, thresholds, strict=True):
        each[name] = KnownMargin(int(sign), float(threshold), _unpack_law(law))
    return Margins(each)


def _pack_sample(sample: Any) -> dict[str, Any]:
    margins = sample._given_margins()
    packed = {
        "kind": next(name for name, kind in SAMPLES.items() if isinstance(sample, kind)),
        "table": _pack_table(sample._table),
        "options": sample._options,
        "margins": _pack_margins(margins) if isinstance(margins, Margins) else margins,
        "warnings": sample.warnings,
    }
    if isinstance(sample, BlockMaxima):
        packed["incomplete"] = {
            "shares": sample._incomplete.to_numpy(float),
            "index": pack_index(sample._incomplete.index),
        }
    return packed


def _unpack_sample(packed: dict[str, Any]) -> Any:
    margins, options = packed["margins"], dict(packed["options"])
    if margins is not None:
        options["margins"] = _unpack_margins(margins) if isinstance(margins, dict) else margins
    sample = SAMPLES[packed["kind"]](_unpack_table(packed["table"]), **options)
    vars(sample)["warnings"] = tuple(packed["warnings"])
    if "incomplete" in packed and packed["incomplete"]["shares"].size:
        sample._incomplete = pd.DataFrame(
            packed["incomplete"]["shares"],
            unpack_index(packed["incomplete"]["index"]),
            sample.names,
        )
    return sample


def _pack(fit: Fit) -> dict[str, Any]:
    if isinstance(fit, AveragedFit):
        return {
            "kind": fit._kind,
            "fits": {name: _pack(own) for name, own in fit._fits.items()},
            "weights": fit._weights,
        }
    return {
        "kind": fit._kind,
        "sample": _pack_sample(fit.sample),
        "state": {**fit._state, "draws": fit._draws},
    }


def _unpack(packed: dict[str, Any]) -> Any:
    if packed["kind"] == AveragedFit._kind:
        return AveragedFit(
            {name: _unpack(own) for name, own in packed["fits"].items()}, packed["weights"]
        )
    return FITS[packed["kind"]](_unpack_sample(packed["sample"]), packed["state"])


def save(fit: Fit, path: str | PathLike) -> None:
    with replacing(path) as temporary:
        container.write(temporary, _pack(fit), FORMAT)


def load(path: str | PathLike) -> Any:
    """Open a fit that :meth:`Fit.save` wrote, under this or any earlier release.

    The file holds no pickle, so opening it runs no code. The fit's warnings are kept on it, and
    are not raised again.

    Examples
    --------
    >>> w = bm.family("logistic", alpha=0.5, dim=2).rvs(100, random_seed=1)
    >>> fit = bm.fit_mle(bm.Angles(w), "logistic")
    >>> fit.save("fit.nc")
    >>> bm.load("fit.nc").loglik == fit.loglik
    True
    """
    content, version = container.read(existing_file(path), FORMAT)
    try:
        for old in range(version, FORMAT):
            content = MIGRATIONS[old](content)
        with muted():
            return _unpack(content)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{str(path)!r} is damaged: it lacks part of a fit ({error!r})."
        ) from error
