"""The current format of saved fits. Every key is spelt out here, so no renaming can change it."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core.atomic import existing_file, replacing
from bayesmev._core.errors import InputError
from bayesmev._core.types import FilePath
from bayesmev.dependence import MODELS
from bayesmev.dependence.base import DependenceModel
from bayesmev.dependence.censored import CensoredExtremes, MaximaExtremes
from bayesmev.dependence.clusters.extremes import ClusterExtremes
from bayesmev.dependence.conditional.extremes import ConditionalExtremes
from bayesmev.dependence.estimates import Criteria, Wald
from bayesmev.dependence.extremes import Extremes
from bayesmev.dependence.grouped.model import GroupedModel
from bayesmev.dependence.max_stable.angles import GivenAngles, RadialExtremes
from bayesmev.engines.sampling import SamplerSettings
from bayesmev.fits.inference.assessed import Assessed, Finding
from bayesmev.fits.inference.average import Average
from bayesmev.fits.inference.conditioned import Conditioned
from bayesmev.fits.inference.fitted import Fitted
from bayesmev.fits.inference.grouped import GroupedPosterior
from bayesmev.fits.inference.maximum_likelihood import Maximised
from bayesmev.fits.inference.pooled import Pooled
from bayesmev.fits.inference.populated import Populated
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.fits.saving import container, format1, format2, format3, populations, regressions
from bayesmev.fits.saving.indexes import pack_index, unpack_index
from bayesmev.margins import MARGINS
from bayesmev.margins.margin import Distribution
from bayesmev.margins.model import MarginModel
from bayesmev.records.history.past import Past
from bayesmev.records.rates import Rates
from bayesmev.records.record import Record
from bayesmev.risk.context import Doubt

FORMAT = 4
# For each old format, the function that turns its content into the next format's.
MIGRATIONS = {1: format1.to_format_2, 2: format2.to_format_3, 3: format3.to_format_4}
Packed = dict[str, Any]


def save(fit: Fitted, path: FilePath) -> None:
    with replacing(path) as temporary:
        container.write(temporary, pack(fit), FORMAT)


def load(path: FilePath) -> Fitted:
    content, version = container.read(existing_file(path), FORMAT)
    try:
        return migrated(content, version)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{str(path)!r} is damaged: it lacks part of a fit ({error!r})."
        ) from error


def migrated(content: Packed, version: int) -> Fitted:
    for old in range(version, FORMAT):
        content = MIGRATIONS[old](content)
    return _unpack(content)


def pack(fit: Fitted) -> Packed:
    if isinstance(fit, Average):
        fits = {name: pack(member) for name, member in fit.fits.items()}
        return {
            "kind": "average",
            "fits": fits,
            "weights": dict(fit.weights),
            "warnings": fit.fit_warnings,
        }
    if isinstance(fit, Assessed):
        said = {
            "findings": [list(finding) for finding in fit.findings],
            "overrides": dict(fit.overrides),
        }
        return {
            "kind": "assessed",
            "fit": pack(fit.fit),
            "calls": fit.calls,
            "said": json.dumps(said),
            "doubts": [[list(doubt.names), doubt.text] for doubt in fit.doubts],
            "past": fit.past.packed(),
            "gauged": fit.gauged and pack(fit.gauged),
        }
    if isinstance(fit, Pooled):
        return {"kind": "pooled", **fit.packed(pack)}
    if isinstance(fit, Populated):
        return {"kind": "populated", **populations.pack(fit, pack)}
    if isinstance(fit, Conditioned):
        settings = [regressions.pack_scenario(scenario) for scenario in fit.scenarios]
        labels = None if fit.labels is None else pack_index(fit.labels)
        return {
            "kind": "conditioned",
            "fit": pack(fit.fit),
            "settings": settings,
            "labels": labels,
        }
    assert isinstance(fit, Maximised | Posterior)
    return {
        "sample": _pack_sample(fit.extremes),
        "model": {"kind": fit.model.kind, "name": fit.model.name, "options": fit.model.options},
        "dependence": fit.model.terms and regressions.pack_matrix(fit.model.terms),
        "point": fit.point,
        "draws": fit.draws,
        "warnings": fit.fit_warnings,
        **(_pack_maximum(fit) if isinstance(fit, Maximised) else _pack_posterior(fit)),
    }


def _unpack(packed: Packed) -> Any:
    if packed["kind"] == "average":
        return Average(
            {name: _unpack(member) for name, member in packed["fits"].items()},
            packed["weights"],
            tuple(packed["warnings"]),
        )
    if packed["kind"] == "assessed":
        said = json.loads(packed["said"])
        findings = [Finding(*fields) for fields in said["findings"]]
        doubts = tuple(Doubt(tuple(names), text) for names, text in packed["doubts"])
        fit = _unpack(packed["fit"])
        past, gauged = Past.unpacked(packed.get("past", [[], [], []])), packed.get("gauged")
        gauged = gauged and _unpack(gauged)
        return Assessed(fit, findings, packed["calls"], said["overrides"], doubts, past, gauged)
    if packed["kind"] == "pooled":
        return Pooled.unpacked(packed, _unpack)
    if packed["kind"] == "populated":
        return populations.unpack(packed, _unpack)
    if packed["kind"] == "conditioned":
        settings = [regressions.unpack_scenario(scenario) for scenario in packed["settings"]]
        labels = packed["labels"] and unpack_index(packed["labels"])
        return Conditioned(_unpack(packed["fit"]), settings, labels)
    named = packed["model"]
    terms = regressions.unpack_matrix(packed["dependence"]) if packed.get("dependence") else None
    extremes = _unpack_sample(packed["sample"])
    if named["kind"] == "conditional" and isinstance(extremes, ConditionalExtremes):
        extremes = replace(extremes, terms=terms)
    model = MODELS[named["kind"]](extremes, named["name"], **named["options"], terms=terms)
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
    if criteria := packed["criteria"]:
        criteria = Criteria(
            criteria["loglik"],
            criteria["penalty"],
            criteria["n_params"],
            criteria["n_obs"],
            criteria["sound"],
            tuple(criteria["edges"]),
        )
    if wald := packed["wald"]:
        keys = ("coordinates", "covariance_root", "stderr", "hessian_stderr", "irregular")
        wald = Wald(*(wald[key] for key in keys))
    return Maximised(
        model=model,
        point=packed["point"],
        fit_warnings=tuple(packed["warnings"]),
        criteria=criteria,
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
        fit_warnings=tuple(packed["warnings"]),
        sampled=packed["draws"],
        settings=SamplerSettings(*(packed["settings"][key] for key in keys)),
        adjust=tuple(packed["adjust"]),
        user_priors=tuple(packed["user_priors"]),
        convergence=packed["convergence"],
        statistics=packed["statistics"],
        unadjusted=packed["plain_draws"],
    )


def _pack_sample(extremes: Extremes) -> Packed:
    packed: Packed = {
        "kind": extremes.kind,
        "record": _pack_record(extremes.margins.in_units(extremes.record)),
        "margins": _pack_margins(extremes.margins),
        "warnings": extremes.warnings,
    }
    if isinstance(extremes, RadialExtremes):
        packed |= {"k": extremes.k}
    if isinstance(extremes, CensoredExtremes):
        packed |= {"levels": extremes.levels, "pairwise": extremes.pairwise}
    if isinstance(extremes, MaximaExtremes):
        packed |= {
            "coverage": extremes.incomplete.to_numpy(float),
            "blocks": pack_index(extremes.incomplete.index),
        }
    if isinstance(extremes, ConditionalExtremes):
        packed |= {
            "given": extremes.given,
            "quantile": extremes.quantile,
            "levels": extremes.levels,
        }
        packed |= {"scale": extremes.scale, "constrain": extremes.constrain}
    if isinstance(extremes, ClusterExtremes):
        packed |= {"block": extremes.asked_block}
    return packed


def _unpack_sample(packed: Packed) -> Extremes:
    record = _unpack_record(packed["record"])
    margins = _unpack_margins(packed["margins"], record)
    shared: Packed = {
        "record": margins.source if margins.regressed else record,
        "margins": margins,
        "saved_warnings": tuple(packed["warnings"]),
    }
    match packed["kind"]:
        case "angles":
            return GivenAngles(**shared)
        case "radial_excesses":
            return RadialExtremes(**shared, k=packed["k"])
        case "threshold_excesses":
            return CensoredExtremes(**shared, levels=packed["levels"], pairwise=packed["pairwise"])
        case "block_maxima":
            short = pd.DataFrame()
            if packed["coverage"].size:
                short = pd.DataFrame(
                    packed["coverage"], unpack_index(packed["blocks"]), record.names
                )
            return MaximaExtremes(
                **shared, levels=packed["levels"], pairwise=packed["pairwise"], incomplete=short
            )
        case "conditional":
            shared |= {
                "given": tuple(packed["given"]),
                "quantile": packed["quantile"],
                "scale": packed["scale"],
            }
            return ConditionalExtremes(
                **shared, levels=packed["levels"], constrain=packed["constrain"]
            )
        case "clusters":
            return ClusterExtremes(**shared, asked_block=packed["block"])
    raise KeyError(packed["kind"])


def _pack_margins(margins: MarginModel) -> Packed:
    settings, source = dict(margins.settings), margins.source if margins.given else None
    if "laws" in settings:
        laws = zip(margins.names, settings["laws"], strict=True)
        settings["laws"] = {name: _pack_law(name, law) for name, law in laws}
    if "regressions" in settings:
        each = settings["regressions"].items()
        settings["regressions"] = {
            name: regressions.pack_regression(regression) for name, regression in each
        }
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
        settings["regressions"] = {
            name: regressions.unpack_regression(regression) for name, regression in each
        }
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
        "limits": {name: np.array(ends) for name, ends in record.limits.items()},
        "members": regressions.pack_covariates(
            {} if record.members is None else {"names": record.members}
        ),
    }


def _unpack_record(packed: Packed) -> Record:
    rates = Rates(
        packed["per_year"],
        packed["column_per_year"],
        packed["seasonal_factors"],
        packed["no_rate_because"],
    )
    table = tuple(packed["names"]), packed["values"], unpack_index(packed["index"]), packed["signs"]
    storms = packed["storm_levels"], packed["storm_gaps"]
    return Record(
        *table,
        rates,
        packed["units"],
        tuple(packed["warnings"]),
        *storms,
        regressions.unpack_covariates(packed["covariates"]),
        {name: tuple(ends.tolist()) for name, ends in packed.get("limits", {}).items()},
        regressions.unpack_covariates(packed.get("members", {})).get("names"),
    )


def _pack_law(name: str, law: Distribution) -> dict[str, Any]:
    from scipy import stats

    named, actual = (type(dist) for dist in (getattr(stats, str(law.dist.name), None), law.dist))
    if named is not actual:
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
