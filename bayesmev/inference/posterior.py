"""A Bayesian fit of a family: its draws, ArviZ output and LOO."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError, announce
from bayesmev._version import __version__
from bayesmev.distributions import compat
from bayesmev.inference.family_fit import FamilyFit
from bayesmev.inference.replicates import replicate_angles, replicate_tails
from bayesmev.numerics.parameters import batch_size
from bayesmev.numerics.xp import Values
from bayesmev.samples.angular import AngularSample

# The most numbers in a log-likelihood group whose rows are repeated: 400 MB.
MOST_TERMS = 50_000_000


def by_chain(draws: Values, chains: int) -> Values:
    return {name: value.reshape(chains, -1, *value.shape[1:]) for name, value in draws.items()}


def inference_data(groups: dict[str, xr.Dataset], statistics: Mapping[str, np.ndarray]) -> Any:
    """An ArviZ container, with numbered chains and draws and the package's stamp."""
    if statistics:
        arrays = {name: (("chain", "draw"), np.array(value)) for name, value in statistics.items()}
        groups = {**groups, "sample_stats": xr.Dataset(arrays)}
    stamp = {"modeling_interface": "bayesmev", "modeling_interface_version": __version__}
    numbered = {
        name: group.assign_coords(
            {dim: np.arange(group.sizes[dim]) for dim in ("chain", "draw") if dim in group.dims}
        ).assign_attrs(stamp)
        for name, group in groups.items()
    }
    return compat.inference_data(numbered)


def with_tails_replicated(fit: Any, groups: dict[str, xr.Dataset], random_seed: Seed) -> Any:
    shape = groups["posterior"].sizes["chain"], groups["posterior"].sizes["draw"]
    margins, rng = fit.sample.margins._at(fit._draws), checks.generator(random_seed)
    observed, replicated = replicate_tails(fit.sample._table, margins, shape, rng)
    groups = {**groups, "observed_data": observed, "posterior_predictive": replicated}
    return inference_data(groups, fit._state["statistics"])


def posterior_columns(
    mean: xr.Dataset, sd: xr.Dataset, posterior: xr.Dataset
) -> dict[str, xr.Dataset]:
    """The columns of a summary. A fixed value, such as a threshold, is its own interval."""
    ends = posterior.quantile([0.025, 0.975], ["chain", "draw"], skipna=False)
    lower, upper = (mean.assign(ends.isel(quantile=end, drop=True).data_vars) for end in (0, 1))
    return {"mean": mean, "sd": sd, "lower": lower, "upper": upper}


def sampler_facts(state: Mapping[str, Any]) -> dict[str, str]:
    settings, checked = state["settings"], state["convergence"]
    facts = {"draws": f"{settings['chains']} chains of {settings['draws']:,}"}
    if checked:
        facts["convergence"] = (
            f"R-hat at most {checked['r_hat'].max():.3f}, bulk ESS at least "
            f"{checked['ess_bulk'].min():,.0f}, {state['statistics']['diverging'].sum()} "
            "divergences"
        )
    if settings.get("adjust"):
        facts["adjustments"] = ", ".join(settings["adjust"])
    return facts


class BayesFit(FamilyFit):
    """A posterior, from :func:`fit`. See :class:`Fit` for what all fits share.

    Attributes
    ----------
    sample, family, frozen
    idata
        ArviZ data. ``arviz.loo`` on it agrees with :meth:`loo`, or refuses: a record too long to
        give every row its own column has no log-likelihood group. Under ``adjust=`` that group is
        for the plain posterior's draws, so that the ranking of families does not change.
    diagnostics : dict
        The worst ``r_hat``, ``ess_bulk`` and ``ess_tail``, and the number of ``divergences``.

    Examples
    --------
    >>> w = bm.family("logistic", alpha=0.5, dim=3).rvs(200, random_seed=1)
    >>> fit = bm.fit(bm.Angles(w), "logistic", random_seed=1, progressbar=False)
    >>> fit.idata["posterior"]["alpha"].shape
    (4, 1000)
    """

    _kind = "bayes"

    @property
    def params(self) -> xr.Dataset:
        return self._dataset({name: value.mean(axis=0) for name, value in self._draws.items()})

    @property
    def stderr(self) -> xr.Dataset:
        spread = {name: value.std(axis=0, ddof=1) for name, value in self._draws.items()}
        return self._dataset(spread, spread=True)

    @property
    def diagnostics(self) -> dict[str, float]:
        checked = self._state["convergence"]
        if not checked:
            return {}
        return {
            "r_hat": float(checked["r_hat"].max()),
            "ess_bulk": float(checked["ess_bulk"].min()),
            "ess_tail": float(checked["ess_tail"].min()),
            "divergences": int(self._state["statistics"]["diverging"].sum()),
        }

    @property
    def _posterior(self) -> xr.Dataset:
        return self._dataset(
            by_chain(self._draws, self._state["settings"]["chains"]), ("chain", "draw")
        )

    @cached_property
    def _pointwise(self) -> xr.DataArray:
        likelihood = self.sample._likelihood(self._family, True)
        terms = likelihood.pointwise(self._state.get("plain_draws", self._draws))
        terms = terms.reshape(self._state["settings"]["chains"], -1, terms.shape[1])
        coords = {"obs": np.arange(terms.shape[2]), "count": ("obs", likelihood.counts.astype(int))}
        return xr.DataArray(terms, coords, ("chain", "draw", "obs"))

    @property
    def idata(self) -> Any:
        return inference_data(self._groups(), self._state["statistics"])

    def _groups(self) -> dict[str, xr.Dataset]:
        groups, angular = {"posterior": self._posterior}, isinstance(self.sample, AngularSample)
        if self._state["convergence"]:
            counts = self._pointwise["count"].values
            if counts.max() == 1 or counts.sum() * batch_size(self._draws) <= MOST_TERMS:
                # ArviZ takes each column for one observation, so identical rows are written out.
                terms = self._pointwise.isel(obs=np.repeat(np.arange(len(counts)), counts))
                coords = {
                    "obs": np.arange(counts.sum()),
                    "count": ("obs", np.ones(counts.sum(), int)),
                }
                groups["log_likelihood"] = terms.assign_coords(coords).to_dataset(
                    name="w" if angular else "rows"
                )
        if isinstance(self.sample, AngularSample):
            coords = {"obs": np.arange(self.sample.k), "variable": list(self.sample.names)}
            groups["observed_data"] = xr.Dataset(
                {"w": (tuple(coords), self.sample._w.copy())}, coords
            )
        return groups

    def predictive_idata(self, *, random_seed: Seed = None) -> Any:
        """``idata`` with a posterior predictive group, for ArviZ's checks such as ``plot_ppc``.

        Angles are replicated as ``w``. For other samples, each variable's values beyond its
        threshold are, as ``tail_<name>`` (Gelman, Meng and Stern 1996).

        Examples
        --------
        >>> w = bm.family("logistic", alpha=0.5, dim=3).rvs(50, random_seed=1)
        >>> fit = bm.fit(bm.Angles(w), "logistic", random_seed=1, progressbar=False)
        >>> fit.predictive_idata(random_seed=1)["posterior_predictive"]["w"].shape
        (4, 1000, 50, 3)
        """
        if not isinstance(self.sample, AngularSample):
            return with_tails_replicated(self, self._groups(), random_seed)
        # These are the draws that the log-likelihood is for, which LOO's checks rely on.
        draws, chains = (
            self._state.get("plain_draws", self._draws),
            self._state["settings"]["chains"],
        )
        w = replicate_angles(
            self._family, draws, self.sample.k, chains, checks.generator(random_seed)
        )
        return inference_data(
            {**self._groups(), "posterior_predictive": w}, self._state["statistics"]
        )

    @cached_property
    def _loo(self) -> compat.PointwiseLoo:
        if not self._state["convergence"]:
            raise InputError("This posterior was sampled elsewhere; take LOO from its own model.")
        return compat.pointwise_loo(
            inference_data(
                {
                    "posterior": self._posterior,
                    "log_likelihood": self._pointwise.to_dataset(name="rows"),
                },
                {},
            )
        )

    def loo(self) -> pd.Series:
        """Leave-one-out cross-validation over observations (Vehtari, Gelman and Gabry 2017).

        Returns
        -------
        Series
            ``elpd_loo``, its standard error ``se``, ``p_loo`` and the largest ``pareto_k``.

        Examples
        --------
        >>> w = bm.family("logistic", alpha=0.5, dim=3).rvs(200, random_seed=1)
        >>> round(bm.fit(bm.Angles(w), "logistic", random_seed=1, progressbar=False).loo()["p_loo"])
        1
        """
        result, terms = self._loo, self._pointwise
        counts, size = terms["count"].values, terms[..., 0].size
        total = counts @ result.elpd
        spread = np.sqrt(counts @ (result.elpd - total / counts.sum()) ** 2)
        fitted = counts @ (logsumexp(terms.values, axis=(0, 1)) - np.log(size))
        worst = np.nanmax(result.pareto_k)
        table = pd.Series(
            {"elpd_loo": total, "se": spread, "p_loo": fitted - total, "pareto_k": worst}
        )
        doubt = (
            f"LOO is unreliable for {self.family}: {np.sum(result.pareto_k > result.good_k)} "
            f"observations have a Pareto k above {result.good_k:.2f}. Go by TIC instead."
        )
        table.attrs["warnings"] = announce([doubt] if worst > result.good_k else [])
        return table

    def _columns(self) -> Mapping[str, xr.Dataset]:
        return posterior_columns(self.params, self.stderr, self._posterior)

    @property
    def _title(self) -> str:
        return f"{self._family.title} posterior from the {self.sample._kind} likelihood"

    def _facts(self) -> dict[str, str]:
        return {**super()._facts(), **sampler_facts(self._state)}
