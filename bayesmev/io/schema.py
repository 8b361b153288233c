"""The current format of saved fits. Every key is spelt out here, so no renaming can change it."""

import json
from dataclasses import replace
from typing import Any

import pandas as pd

from bayesmev._core.errors import InputError
from bayesmev._core.types import FilePath
from bayesmev.dependence import MODELS
from bayesmev.dependence.base import DependenceModel
from bayesmev.dependence.estimates import Criteria, Wald
from bayesmev.dependence.grouped import GroupedModel
from bayesmev.engines.sampling import Settings
from bayesmev.extremes.angular import GivenAngles, RadialExtremes
from bayesmev.extremes.base import Extremes
from bayesmev.extremes.censored import CensoredExtremes, MaximaExtremes
from bayesmev.extremes.clusters import ClusterExtremes
from bayesmev.extremes.conditional import ConditionalExtremes
from bayesmev.inference.assessed import Assessed, Finding
from bayesmev.inference.average import Average
from bayesmev.inference.conditioned import Conditioned
from bayesmev.inference.fitted import Fitted
from bayesmev.inference.grouped import GroupedPosterior
from bayesmev.inference.maximum_likelihood import Maximised
from bayesmev.inference.posterior import Posterior
from bayesmev.io import container, format1, format2, regressions
from bayesmev.io.atomic import existing_file, replacing
from bayesmev.io.indexes import pack_index, unpack_index
from bayesmev.margins import MARGINS
from bayesmev.margins.margin import Distribution
from bayesmev.margins.model import MarginModel
from bayesmev.records.rates import Rates
from bayesmev.records.record import Record

FORMAT = 3
# For each old format, the function that turns its content into the next format's.
MIGRATIONS = {1: format1.to_format_2, 2: format2.to_format_3}
Packed = dict[str, Any]


def save(fit: Fitted, path: FilePath) -> None:
    with replacing(path) as temporary:
        container.write(temporary, _pack(fit), FORMAT)


def load(path: FilePath) -> Fitted:
    content, version = container.read(existing_file(path), FORMAT)
    try:
        for old in range(version, FORMAT):
            content = MIGRATIONS[old](content)
        return _unpack(content)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{str(path)!r} is damaged: it lacks part of a fit ({error!r})."
        ) from error


def _pack(fit: Fitted) -> Packed:
    if isinstance(fit, Average):
        fits = {name: _pack(own) for name, own in fit.fits.items()}
        return {
            "kind": "average",
            "fits": fits,
            "weights": dict(fit.weights),
            "warnings": fit.own_warnings,
        }
    if isinstance(fit, Assessed):
        said = {"findings": [list(own) for own in fit.findings], "overrides": dict(fit.overrides)}
        return {
            "kind": "assessed",
            "fit": _pack(fit.fit),
            "calls": fit.calls,
            "said": json.dumps(said),
        }
    if isinstance(fit, Conditioned):
        settings = [regressions.pack_setting(own) for own in fit.settings]
        labels = None if fit.labels is None else pack_index(fit.labels)
        return {
            "kind": "conditioned",
            "fit": _pack(fit.fit),
            "settings": settings,
            "labels": labels,
        }
    assert isinstance(fit, Maximised | Posterior)
    return {
        "sample": _pack_sample(fit.extremes),
        "model": {"kind": fit.model.kind, "name": fit.model.name, "options": fit.model.options},
        "point": fit.point,
        "draws": fit.draws,
        "warnings": fit.own_warnings,
        **(_pack_maximum(fit) if isinstance(fit, Maximised) else _pack_posterior(fit)),
    }


def _unpack(packed: Packed) -> Any:
    if packed["kind"] == "average":
        return Average(
            {name: _unpack(own) for name, own in packed["fits"].items()},
            packed["weights"],
            tuple(packed["warnings"]),
        )
    if packed["kind"] == "assessed":
        said = json.loads(packed["said"])
        findings = [Finding(*own) for own in said["findings"]]
        return Assessed(_unpack(packed["fit"]), findings, packed["calls"], said["overrides"])
    if packed["kind"] == "conditioned":
        settings = [regressions.unpack_setting(own) for own in packed["settings"]]
        labels = packed["labels"] and unpack_index(packed["labels"])
        return Conditioned(_unpack(packed["fit"]), settings, labels)
    named = packed["model"]
    model = MODELS[named["kind"]](
        _unpack_sample(packed["sample"]), named["name"], **named["options"]
    )
    unpack = {"maximum": _unpack_maximum, "posterior": _unpack_posterior}[packed["kind"]]
    return unpack(packed, model)


def _pack_maximum(fit: Maximised) -> Packed:
    criteria, wald = fit.criteria, fit.wald
    return {
        "kind": "maximum",
        "random_seed": fit.random_seed,
        "refits": fit.n_refits,
        "criteria": criteria and {
            "loglik": criteria.loglik,
            "penalty": criteria.penalty,
            "n_params": criteria.n_params,
            "n_obs": criteria.n_obs,
            "sound": criteria.sound,
            "edges": criteria.edge_warnings,
        },
        "wald": wald and {
            "coordinates": wald.coordinates,
            "covariance_root": wald.covariance_root,
            "stderr": wald.stderr,
            "hessian_stderr": wald.hessian_stderr,
            "irregular": dict(wald.irregular),
        },
    }  # fmt: skip


def _unpack_maximum(packed: Packed, model: DependenceModel) -> Fitted:
    if own := packed["criteria"]:
        own = Criteria(
            own["loglik"],
            own["penalty"],
            own["n_params"],
            own["n_obs"],
            own["sound"],
            tuple(own["edges"]),
        )
    if wald := packed["wald"]:
        keys = ("coordinates", "covariance_root", "stderr", "hessian_stderr", "irregular")
        wald = Wald(*(wald[key] for key in keys))
    return Maximised(
        model=model,
        point=packed["point"],
        own_warnings=tuple(packed["warnings"]),
        criteria=own,
        wald=wald,
        random_seed=packed["random_seed"],
        kept_draws=packed["draws"],
        n_refits=packed["refits"],
    )


def _pack_posterior(fit: Posterior) -> Packed:
    return {
        "kind": "posterior",
        "settings": fit.settings.arguments,
        "adjust": fit.adjust,
        "user_priors": fit.user_priors,
        "convergence": dict(fit.convergence),
        "statistics": dict(fit.statistics),
        "plain_draws": fit.unadjusted,
    }


def _unpack_posterior(packed: Packed, model: DependenceModel) -> Fitted:
    keys = ("draws", "tune", "chains", "target_accept", "random_seed", "sampler")
    kind: Any = GroupedPosterior if isinstance(model, GroupedModel) else Posterior
    return kind(
        model=model,
        point=packed["point"],
        own_warnings=tuple(packed["warnings"]),
        sampled=packed["draws"],
        settings=Settings(*(packed["settings"][key] for key in keys)),
        adjust=tuple(packed["adjust"]),
        user_priors=tuple(packed["user_priors"]),
        convergence=packed["convergence"],
        statistics=packed["statistics"],
        unadjusted=packed["plain_draws"],
    )


def _pack_sample(own: Extremes) -> Packed:
    packed: Packed = {
        "kind": own.kind,
        "record": _pack_record(own.margins.in_units(own.record)),
        "margins": _pack_margins(own.margins),
        "warnings": own.warnings,
    }
    if isinstance(own, RadialExtremes):
        packed |= {"k": own.k}
    if isinstance(own, CensoredExtremes):
        packed |= {"levels": own.levels, "pairwise": own.pairwise}
    if isinstance(own, MaximaExtremes):
        packed |= {
            "coverage": own.incomplete.to_numpy(float),
            "blocks": pack_index(own.incomplete.index),
        }
    if isinstance(own, ConditionalExtremes):
        packed |= {"given": own.given, "quantile": own.quantile, "levels": own.levels}
        packed |= {"scale": own.scale, "constrain": own.constrain}
    if isinstance(own, ClusterExtremes):
        packed |= {"block": own.asked_block}
    return packed


def _unpack_sample(own: Packed) -> Extremes:
    record = _unpack_record(own["record"])
    margins = _unpack_margins(own["margins"], record)
    shared: Packed = {
        "record": margins.source if margins.regressed else record,
        "margins": margins,
        "saved_warnings": tuple(own["warnings"]),
    }
    match own["kind"]:
        case "angles":
            return GivenAngles(**shared)
        case "radial_excesses":
            return RadialExtremes(**shared, k=own["k"])
        case "threshold_excesses":
            return CensoredExtremes(**shared, levels=own["levels"], pairwise=own["pairwise"])
        case "block_maxima":
            short = pd.DataFrame()
            if own["coverage"].size:
                short = pd.DataFrame(own["coverage"], unpack_index(own["blocks"]), record.names)
            return MaximaExtremes(
                **shared, levels=own["levels"], pairwise=own["pairwise"], incomplete=short
            )
        case "conditional":
            shared |= {
                "given": tuple(own["given"]),
                "quantile": own["quantile"],
                "scale": own["scale"],
            }
            return ConditionalExtremes(**shared, levels=own["levels"], constrain=own["constrain"])
        case "clusters":
            return ClusterExtremes(**shared, asked_block=own["block"])
    raise KeyError(own["kind"])


def _pack_margins(margins: MarginModel) -> Packed:
    settings, source = dict(margins.settings), margins.source if margins.given else None
    if "laws" in settings:
        laws = zip(margins.names, settings["laws"], strict=True)
        settings["laws"] = {name: _pack_law(name, law) for name, law in laws}
    if "regressions" in settings:
        each = settings["regressions"].items()
        settings["regressions"] = {name: regressions.pack_regression(own) for name, own in each}
    return {
        "kind": margins.kind,
        "settings": settings,
        "joint": margins.joint,
        "given": margins.given,
        "record": None if source is None else _pack_record(source),
        "warnings": margins.warnings,
    }


def _unpack_margins(packed: Packed, record: Record) -> MarginModel:
    settings = dict(packed["settings"])
    if "laws" in settings:
        settings["laws"] = [_unpack_law(law) for law in settings["laws"].values()]
    if "regressions" in settings:
        each = settings["regressions"].items()
        settings["regressions"] = {name: regressions.unpack_regression(own) for name, own in each}
    source = _unpack_record(packed["record"]) if packed["record"] else record
    margins = MARGINS[packed["kind"]].learn(source, settings)
    notes = margins.warnings if packed["warnings"] is None else tuple(packed["warnings"])
    return replace(margins, joint=packed["joint"], given=packed["given"], warnings=notes)


def _pack_record(record: Record) -> Packed:
    return {
        "names": record.names,
        "values": record.values,
        "index": pack_index(record.index),
        "signs": record.signs,
        "per_year": record.rates.rows,
        "column_per_year": dict(record.rates.columns),
        "seasonal_factors": dict(record.rates.seasonal),
        "no_rate_because": record.rates.unknown,
        "units": dict(record.units),
        "warnings": record.warnings,
        "storm_levels": dict(record.storm_levels),
        "storm_gaps": dict(record.storms.gaps),
        "covariates": regressions.pack_covariates(record.covariates),
    }


def _unpack_record(own: Packed) -> Record:
    rates = Rates(
        own["per_year"], own["column_per_year"], own["seasonal_factors"], own["no_rate_because"]
    )
    table = tuple(own["names"]), own["values"], unpack_index(own["index"]), own["signs"]
    storms = own["storm_levels"], own["storm_gaps"]
    return Record(
        *table,
        rates,
        own["units"],
        tuple(own["warnings"]),
        *storms,
        regressions.unpack_covariates(own["covariates"]),
    )


def _pack_law(name: str, law: Distribution) -> dict[str, Any]:
    from scipy import stats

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
