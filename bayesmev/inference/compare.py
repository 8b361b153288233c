"""Fitting several families and ranking them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesmev._core import advice, checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError, announce, muted
from bayesmev._core.parallel import run_all
from bayesmev.distributions import compat
from bayesmev.families import FAMILIES, make_family
from bayesmev.inference import bayes
from bayesmev.inference.family_fit import FamilyFit
from bayesmev.inference.mle import MleFit, fit_mle
from bayesmev.inference.posterior import BayesFit
from bayesmev.inference.ranking import Ranking
from bayesmev.inference.sampling import Settings
from bayesmev.samples.base import Sample, require_sample

COLUMNS = ["loglik", "tic", "bic", "aic", "n_params", "elpd_loo", "se", "elpd_diff", "dse", "p_loo"]
COLUMNS += ["weight", "r_hat", "ess_bulk", "divergences", "pareto_k", "status"]


@dataclass(frozen=True)
class _Job:
    sample: Sample
    options: dict[str, Any] | None

    def __call__(self, task: tuple[str, Any]) -> tuple[MleFit, FamilyFit] | str:
        family, priors = task
        try:
            mle = fit_mle(self.sample, family)
            if self.options is None:
                return mle, mle
            return mle, bayes.fit(self.sample, family, priors, progressbar=False, **self.options)
        except (InputError, np.linalg.LinAlgError, RuntimeError) as error:
            if priors:
                raise
            return str(error)


def offered_families(sample: Sample) -> list[str]:
    """The families that have a likelihood for this sample."""
    found = []
    for name in FAMILIES:
        try:
            sample._likelihood(make_family(name, sample.names), False)
        except InputError:
            continue
        found.append(name)
    return found


def read_families(families: Any) -> list[str]:
    several = isinstance(families, Iterable) and not isinstance(families, str)
    names = [
        checks.one_of(name, FAMILIES, "family") for name in (families if several else [families])
    ]
    if not names or len(set(names)) < len(names):
        raise InputError("Name at least one family, and each only once.")
    return names


def compare(
    sample: Any,
    families: Any = None,
    *,
    method: str = "bayes",
    priors: Mapping[str, Any] | None = None,
    draws: int = bayes.DRAWS,
    tune: int = bayes.TUNE,
    chains: int = bayes.CHAINS,
    target_accept: float = bayes.TARGET_ACCEPT,
    adjust: Any = None,
    random_seed: Seed = None,
    executor: Any = None,
    progressbar: bool = True,
    sampler: str = "nutpie",
) -> Ranking:
    """Fit several families to one sample, or take fits already made, and rank them.

    PSIS-LOO (Vehtari, Gelman and Gabry 2017) and stacking weights (Yao et al. 2018) come from
    ArviZ. Without posteriors the weights are proportional to ``exp(-TIC / 2)``, and a doubtful
    fit gets none unless all are doubtful.

    Parameters
    ----------
    sample : sample, or list or dict of fits
    families : list of str, optional
        By default, every family that has a likelihood for the sample.
    method : {"bayes", "mle"}
    priors : dict, optional
        From family name to that family's priors.
    draws, tune, chains, target_accept, adjust, random_seed, progressbar, sampler
        As for :func:`fit`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional

    Returns
    -------
    Ranking
        A fit that fails is a row whose ``status`` gives the reason.

    Examples
    --------
    >>> w = bm.family("logistic", alpha=0.4, dim=3).rvs(300, random_seed=1)
    >>> ranking = bm.compare(bm.Angles(w), ["tilted_dirichlet", "logistic"], random_seed=1)
    >>> list(ranking.table.index)
    ['logistic', 'tilted_dirichlet']
    """
    if isinstance(sample, list | tuple | Mapping):
        if families is not None:
            raise InputError("Give either a sample with family names, or fits; not both.")
        return _rank(_from_fits(sample), announced=True)
    offered = offered_families(require_sample(sample)) if families is None else []
    names = read_families(families) if families is not None else offered or ["logistic"]
    for name in names:
        sample._likelihood(make_family(name, sample.names), False)
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError("priors must map each family's name to a mapping of its priors.")
    own = {checks.one_of(name, names, "family"): value for name, value in (priors or {}).items()}
    options = None
    if checks.one_of(method, ["bayes", "mle"], "method") == "bayes":
        settings = Settings.read(draws, tune, chains, target_accept, random_seed, sampler)
        options = {**settings.plain(), "adjust": adjust}
    tasks = [(name, own.get(name)) for name in names]
    results = run_all(
        _Job(sample, options), tasks, executor=executor, label="Fitting", progressbar=progressbar
    )
    return _rank(dict(zip(names, results, strict=True)), announced=False)


def _from_fits(given: Any) -> dict[str, Any]:
    fits = list(given.values() if isinstance(given, Mapping) else given)
    if not fits or not all(isinstance(fit, FamilyFit) for fit in fits):
        raise InputError("compare needs a sample, or fits made by bm.fit or bm.fit_mle.")
    if len({fit.sample._identity for fit in fits}) > 1:
        raise InputError(
            "Only fits to the same sample and likelihood can be compared; these differ in their "
            "data, thresholds, margins or likelihood."
        )
    if len({type(fit) for fit in fits}) > 1:
        raise InputError("Compare posteriors or maximum-likelihood fits, not a mixture of them.")
    names = (
        [str(name) for name in given]
        if isinstance(given, Mapping)
        else [fit.family for fit in fits]
    )
    if len(set(names)) < len(names):
        raise InputError("Two fits are of the same family; pass a dict that names them.")
    with muted():
        maxima = [
            f if isinstance(f, MleFit) else fit_mle(f.sample, f.family, **f._family.options)
            for f in fits
        ]
    return dict(zip(names, zip(maxima, fits, strict=True), strict=True))


def _doubts_of(mle: MleFit, fit: FamilyFit) -> list[str]:
    """A posterior's warnings, and those of its maximum that do not just recommend a posterior."""
    if fit is mle:
        return list(mle.warnings)
    if not mle._state["sound"]:
        return [*fit.warnings, "The likelihood has no sound maximum, so go by LOO, not TIC or BIC."]
    others = (text for text in mle.warnings if advice.POSTERIOR not in text)
    return list(dict.fromkeys([*fit.warnings, *others]))


def _status(mle: MleFit, doubts: list[str]) -> str:
    """A maximum on the edge of a range is a true one, of a simpler law."""
    edges = mle._state.get("edges", [])
    return "doubtful" if set(doubts) - set(edges) else "boundary" if doubts else "ok"


def _rank(results: dict[str, Any], announced: bool) -> Ranking:
    failed = {name: result for name, result in results.items() if isinstance(result, str)}
    if len(failed) == len(results):
        raise InputError(f"No family could be fitted. {next(iter(failed.values()))}")
    rows: dict[str, dict] = {
        name: {"weight": 0.0, "status": f"failed: {why}"} for name, why in failed.items()
    }
    fits, kept = {}, []
    fresh = [f"The {name} fit failed and is left out: {why}" for name, why in failed.items()]
    for name, (mle, fit) in (
        (name, result) for name, result in results.items() if name not in failed
    ):
        fits[name], shared = fit, (*fit.sample.warnings, *fit.sample._model_doubts)
        own = [text for text in _doubts_of(mle, fit) if text not in shared]
        rows[name] = {key: getattr(mle, key) for key in ("loglik", "tic", "bic", "aic")}
        if isinstance(fit, BayesFit):
            with muted():
                loo = fit.loo()
            rows[name] |= {**loo, **fit.diagnostics}
            fresh += loo.attrs["warnings"]
        rows[name] |= {"n_params": mle._state["n_params"], "status": _status(mle, own)}
        own = [text if name in text else f"{name}: {text}" for text in own]
        kept += [*shared, *own]
        fresh += [] if announced else [*fit.sample._model_doubts, *own]
    table = (
        pd.DataFrame.from_dict(rows, orient="index").reindex(columns=COLUMNS).rename_axis("family")
    )
    posteriors = {name: fit for name, fit in fits.items() if isinstance(fit, BayesFit)}
    if posteriors:
        table = table.sort_values("elpd_loo", ascending=False)
        best = posteriors[table.index[0]]
        counts = best._pointwise["count"].values
        weights = compat.stacking_weights(
            {name: fit._loo for name, fit in posteriors.items()}, counts
        )
        for name, fit in posteriors.items():
            gap = fit._loo.elpd - best._loo.elpd
            spread = np.sqrt(counts @ (gap - counts @ gap / counts.sum()) ** 2)
            table.loc[name, ["elpd_diff", "dse", "weight"]] = counts @ gap, spread, weights[name]
    else:
        # Only the soundest kind of fit that there is gets weight, and comes first.
        grade = table["status"].map({"ok": 0, "boundary": 0, "doubtful": 1}).fillna(3)
        grade[[name for name, fit in fits.items() if not fit._state.get("sound", True)]] = 2
        table["weight"] = special.softmax(-table["tic"].where(grade == grade.min(), np.inf) / 2)
        table = table.iloc[np.lexsort([table["tic"], grade])]
    return Ranking(table, fits, list(dict.fromkeys([*kept, *announce(fresh)])))
