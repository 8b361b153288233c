"""The families as PyMC distributions on the simplex.

Densities have mass one with respect to Lebesgue measure on all but one coordinate. Parameters may
vary by row. Where they do not show the dimension it comes from ``observed``, ``dims``, ``shape``
or ``dim=``. Pairs run (1,2), (1,3), ..., (d-1,d).
"""

from typing import Any

from bayesmev.distributions.compat import load

load("pymc")

from bayesmev.distributions.polynomial import bernstein_dist
from bayesmev.distributions.simplex import AngularDistribution, TensorLike, mixture_dist


class Logistic(AngularDistribution):
    """Logistic angular distribution (Gumbel 1960), with ``V = (sum x**(-1/alpha))**alpha``.

    Parameters
    ----------
    alpha : tensor_like
        In (0, 1); small is strong dependence.
    dim : int, optional

    Examples
    --------
    >>> bm.Logistic.dist(alpha=0.5, dim=3).type.shape
    (3,)
    """

    @classmethod
    def dist(cls, alpha: TensorLike, **kwargs: Any) -> Any:
        return cls._make("logistic", {"alpha": alpha}, kwargs)


class NegativeLogistic(AngularDistribution):
    """Negative logistic angular distribution (Joe 1990), with ``R = (sum x**theta)**(-1/theta)``.

    Parameters
    ----------
    theta : tensor_like
        Positive; large is strong dependence.
    dim : int, optional

    Examples
    --------
    >>> bm.NegativeLogistic.dist(theta=[1.0, 2.0], dim=3).type.shape
    (2, 3)
    """

    @classmethod
    def dist(cls, theta: TensorLike, **kwargs: Any) -> Any:
        return cls._make("negative_logistic", {"theta": theta}, kwargs)


class AsymmetricLogistic(AngularDistribution):
    """Asymmetric logistic angular distribution (Tawn 1990), with mass on faces and vertices.

    Parameters
    ----------
    alpha : tensor_like
        In (0, 1); with ``subsets``, one for each subset.
    psi : tensor_like
        In [0, 1], one for each variable; with ``subsets``, one for each member of each subset.
    subsets : list of lists of int, optional

    Examples
    --------
    >>> bm.AsymmetricLogistic.dist(alpha=0.5, psi=[0.9, 0.6]).type.shape
    (2,)
    """

    @classmethod
    def dist(cls, alpha: TensorLike, psi: TensorLike, **kwargs: Any) -> Any:
        return cls._make("asymmetric_logistic", {"alpha": alpha, "psi": psi}, kwargs)


class Bilogistic(AngularDistribution):
    """Bilogistic angular distribution of two variables (Joe, Smith and Weissman 1992).

    Parameters
    ----------
    alpha, beta : tensor_like
        In (0, 1); logistic when equal.

    Examples
    --------
    >>> bm.Bilogistic.dist(alpha=0.3, beta=0.6, size=4).type.shape
    (4, 2)
    """

    @classmethod
    def dist(cls, alpha: TensorLike, beta: TensorLike, **kwargs: Any) -> Any:
        return cls._make("bilogistic", {"alpha": alpha, "beta": beta}, kwargs)


class TiltedDirichlet(AngularDistribution):
    """Tilted Dirichlet angular distribution (Coles and Tawn 1991).

    Parameters
    ----------
    alpha : tensor_like
        Positive, one for each variable; large is strong dependence.

    Examples
    --------
    >>> bm.TiltedDirichlet.dist(alpha=[0.5, 1.0, 2.0]).type.shape
    (3,)
    """

    @classmethod
    def dist(cls, alpha: TensorLike, **kwargs: Any) -> Any:
        return cls._make("tilted_dirichlet", {"alpha": alpha}, kwargs)


class PairwiseBeta(AngularDistribution):
    """Pairwise beta angular distribution of three or more variables (Cooley et al. 2010).

    Parameters
    ----------
    alpha : tensor_like
        Positive; the overall strength of dependence.
    beta : tensor_like
        Positive, one for each pair.

    Examples
    --------
    >>> bm.PairwiseBeta.dist(alpha=1.0, beta=[3.0, 0.5, 0.5]).type.shape
    (3,)
    """

    @classmethod
    def dist(cls, alpha: TensorLike, beta: TensorLike, **kwargs: Any) -> Any:
        return cls._make("pairwise_beta", {"alpha": alpha, "beta": beta}, kwargs)


class HuslerReiss(AngularDistribution):
    """Hüsler–Reiss angular distribution (Hüsler and Reiss 1989; Engelke et al. 2015).

    Parameters
    ----------
    lam : tensor_like
        Positive, one for each pair; small is strong dependence. The variogram ``4 lam**2`` must be
        conditionally negative definite.

    Examples
    --------
    >>> import pymc as pm
    >>> w = bm.family("husler_reiss", lam=[0.8]).rvs(50, random_seed=1)
    >>> with pm.Model() as model:
    ...     angles = bm.HuslerReiss("w", lam=pm.LogNormal("lam", shape=1), observed=w)
    >>> model.observed_RVs
    [w]
    """

    @classmethod
    def dist(cls, lam: TensorLike, **kwargs: Any) -> Any:
        return cls._make("husler_reiss", {"lam": lam}, kwargs)


class ExtremalT(AngularDistribution):
    """Extremal-t angular distribution (Opitz 2013), with mass on faces and vertices.

    Parameters
    ----------
    rho : tensor_like
        One for each pair, forming a positive definite correlation matrix.
    nu : tensor_like
        Positive degrees of freedom.

    Examples
    --------
    >>> bm.ExtremalT.dist(rho=[0.8, 0.6, 0.7], nu=3.0).type.shape
    (3,)
    """

    @classmethod
    def dist(cls, rho: TensorLike, nu: TensorLike, **kwargs: Any) -> Any:
        return cls._make("extremal_t", {"rho": rho, "nu": nu}, kwargs)


class NegativeBilogistic(AngularDistribution):
    """Negative bilogistic angular distribution of two variables (Coles and Tawn 1994).

    Parameters
    ----------
    alpha, beta : tensor_like
        Positive; small is strong dependence, and their difference is its asymmetry.

    Examples
    --------
    >>> bm.NegativeBilogistic.dist(alpha=1.2, beta=2.5).type.shape
    (2,)
    """

    @classmethod
    def dist(cls, alpha: TensorLike, beta: TensorLike, **kwargs: Any) -> Any:
        return cls._make("negative_bilogistic", {"alpha": alpha, "beta": beta}, kwargs)


class NestedLogistic(AngularDistribution):
    """Nested logistic angular distribution (Coles and Tawn 1991; Sabourin et al. 2013).

    Parameters
    ----------
    alpha : tensor_like
        In (0, 1); small is strong dependence among all the variables.
    beta : tensor_like
        In (0, 1], one for each pair; small adds dependence within that pair.

    Examples
    --------
    >>> bm.NestedLogistic.dist(alpha=0.6, beta=[0.4, 0.7, 0.9]).type.shape
    (3,)
    """

    @classmethod
    def dist(cls, alpha: TensorLike, beta: TensorLike, **kwargs: Any) -> Any:
        return cls._make("nested_logistic", {"alpha": alpha, "beta": beta}, kwargs)


class DirichletMixture(AngularDistribution):
    """A mixture of ``Dirichlet(concentration * centre)`` densities (Boldi and Davison 2007).

    The weighted mean of the centres must be the middle of the simplex. To meet that, give each
    variable a Dirichlet vector of shares in the components. A component's shares, divided by the
    number of variables, sum to its weight, and are in proportion to its centre.

    Parameters
    ----------
    weight, concentration : tensor_like
        One for each component.
    centre : tensor_like
        A point of the simplex for each component, as (component, variable).

    Examples
    --------
    >>> bm.DirichletMixture.dist([0.5, 0.5], [[0.2, 0.8], [0.8, 0.2]], [9, 20]).type.shape
    (2,)
    """

    @classmethod
    def dist(
        cls, weight: TensorLike, centre: TensorLike, concentration: TensorLike, **kwargs: Any
    ) -> Any:
        return mixture_dist(weight, centre, concentration, kwargs)


class ExtremalSkewT(AngularDistribution):
    """Extremal skew-t angular distribution (Beranger, Padoan and Sisson 2017).

    ``V = E[max(Z_j**nu / (m_j x_j))]`` over the positive ``Z_j``, where ``Z`` has the skew-normal
    density ``2 phi(z; rho) Phi(alpha @ z)`` and ``m`` makes the margins unit Fréchet. There is
    mass on faces and vertices.

    Parameters
    ----------
    rho : tensor_like
        One for each pair, forming a positive definite correlation matrix.
    alpha : tensor_like
        The slant, one for each variable. All zero gives the extremal-t.
    nu : tensor_like
        Degrees of freedom, in (0, 100).

    Examples
    --------
    >>> bm.ExtremalSkewT.dist(rho=[0.6], alpha=[1.0, -2.0], nu=3.0).type.shape
    (2,)
    """

    @classmethod
    def dist(cls, rho: TensorLike, alpha: TensorLike, nu: TensorLike, **kwargs: Any) -> Any:
        return cls._make("extremal_skew_t", {"rho": rho, "alpha": alpha, "nu": nu}, kwargs)


class Bernstein(AngularDistribution):
    """Bernstein polynomial angles of two variables (Marcon, Padoan and Antoniano-Villalobos 2016).

    Below one, the first coordinate has the distribution function
    ``sum(eta[j] * binom.pmf(j, k - 1, w))``. It is zero with chance ``eta[0]``, and one with chance
    ``1 - eta[-1]``.

    Parameters
    ----------
    eta : tensor_like
        ``k`` values in [0, 1] that do not fall and that sum to ``k / 2``; ``k`` is at least 2.

    Examples
    --------
    >>> bm.Bernstein.dist(eta=[0.1, 0.3, 0.55, 0.7, 0.85]).type.shape
    (2,)
    """

    @classmethod
    def dist(cls, eta: TensorLike, **kwargs: Any) -> Any:
        return bernstein_dist(eta, kwargs)
