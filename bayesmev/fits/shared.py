"""What several kinds of fit offer."""

from typing import Any

from typing_extensions import TypeVar

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.parts import fronted
from bayesmev.families.frozen import FrozenFamily
from bayesmev.fits.base import Fit
from bayesmev.fits.inference.fitted import FittedModel
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.fits.inference.replicates import inference_data

One = TypeVar("One", bound=FittedModel, default=FittedModel, covariant=True)


class FamilyFit(Fit[One]):
    @property
    def family(self) -> str | None:
        return self._part.model.name or None

    @property
    def graph(self) -> list[tuple[str, str]] | None:
        """The edges, for a fit made with ``graph=``."""
        return self._part.model.graph

    @property
    def frozen(self) -> FrozenFamily:
        """The family at the estimate, or at the posterior mean on the sampler's scale."""
        return fronted(FrozenFamily, self._part.model.fixed(self._part.point))


class WithPosterior(Fit[One]):
    @property
    def _posterior(self) -> Posterior:
        if not isinstance(self._part, Posterior):
            raise AttributeError("Only a Bayesian fit has a posterior.")
        return self._part

    @property
    def idata(self) -> Any:
        """The posterior as ArviZ data, built when asked for."""
        return inference_data(self._posterior)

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
        return inference_data(self._posterior, checks.generator(random_seed))
