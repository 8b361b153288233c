"""What is needed to repeat a report's fit, and how far to trust it."""

import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from bayesmev._core import advice
from bayesmev._version import __version__
from bayesmev.dependence.max_stable.angles import AngularExtremes
from bayesmev.fits.inference.assessed import Assessed
from bayesmev.fits.inference.average import Average
from bayesmev.fits.inference.fitted import Fitted, Wrapping
from bayesmev.fits.inference.pooled import region_of
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.fits.inference.ranked import Comparison

LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "pymc", "nutpie", "arviz")


def _spelled(arguments: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value!r}" for key, value in arguments.items())


def _listed(arguments: Mapping[str, Any]) -> str:
    def plain(value: str | float) -> str:
        if isinstance(value, Mapping):
            return ", ".join(f"{key} {entry}" for key, entry in value.items())
        return (
            ", ".join(value) if isinstance(value, list) else "yes" if value is True else str(value)
        )

    return "; ".join(f"{key.replace('_', ' ')}: {plain(v)}" for key, v in arguments.items() if v)


def assessment_of(fit: Fitted) -> Assessed | None:
    if isinstance(fit, Assessed):
        return fit
    return assessment_of(fit.fit) if isinstance(fit, Wrapping) else None


def settings(fit: Fitted, ranking: Comparison | None, python: bool) -> dict[str, str]:
    main, sample = fit.main, fit.extremes
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    stamp = {
        "Data checksum": f"SHA-256 {sample.margins.in_units(sample.record).fingerprint}",
        "Versions": f"bayesmev {__version__}, Python {platform.python_version()}, {libraries}",
    }
    if assessed := assessment_of(fit):
        return {"In Python": assessed.calls, **stamp}
    sampler: dict[str, object] = {"method": "mle"}
    if isinstance(main, Posterior):
        chosen = {"adjust": list(main.adjust), "user_priors": list(main.user_priors)}
        sampler = main.settings.arguments | {key: value for key, value in chosen.items() if value}
    arguments = {**sample.arguments, "per_year": sample.record.rates.rows}
    margins = ", margins=..." if sample.margins.given or sample.margins.by_name else ""
    margins += ", formula=..." * sample.margins.regressed
    call = f"bm.{sample.title}(data, {_spelled(arguments)}{margins})"
    return {
        "Sample": call if python else f"{sample.likelihood_name} likelihood; {_listed(arguments)}",
        **({"Families": repr(list(ranking.table.index))} if ranking else {"Model": fit.title}),
        "Engine and seed": _spelled(sampler) if python else _listed(sampler),
        **stamp,
    }


def caveats(fit: Fitted) -> str:
    if region_of(fit):
        return "Answers about several sites assume that they stay extreme together."
    if isinstance(fit, Wrapping):
        return caveats(fit.fit)
    main, notes = fit.main, []
    models = [
        member.model for member in (fit.fits.values() if isinstance(fit, Average) else [main])
    ]
    if len(fit.extremes.names) > 1 and not any(model.may_fade for model in models):
        notes.append("The intervals assume that the variables stay extreme together.")
    # The default model's tails are always drawn in step.
    plain = isinstance(main, Posterior) and "tails" not in main.adjust and not main.model.holds_bulk
    if not isinstance(main, Posterior):
        notes.append(
            f"These are maximum-likelihood fits, whose rare probabilities run low. {advice.ADJUST}"
        )
    elif plain and fit.extremes.margins.estimate and fit.extremes.names[1:]:
        notes.append(
            "These are plain posteriors. In simulations their intervals sat too low for several "
            "things going wrong at once, the more so the more variables. For design values, fit "
            "with adjust=True."
        )
    if isinstance(main.extremes, AngularExtremes):
        notes.append(
            f"The angular likelihood, used here, overstates weak dependence. {advice.CENSORED}"
        )
    return " ".join(notes)
