"""A family with fixed parameters, in NumPy."""

from typing import Any

import numpy as np

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.parts import Front, fronted
from bayesmev._core.types import Numbers, Rows, Subsets
from bayesmev.families import family_class, family_for
from bayesmev.families.fixed import FixedFamily
from bayesmev.families.simulation import draw_angles, draw_log_max_stable, log_density, on_simplex


class FrozenFamily(Front[FixedFamily]):
    """A dependence family with fixed parameters. Make one with :func:`family`.

    Points are on the unit Fréchet scale, with the variables on the last axis. The angular
    measure has mass one. Parameters may carry leading batch axes, which broadcast against the
    points. Definitions follow Beirlant et al. (2004), chapter 8.

    Attributes
    ----------
    name : str
    dim : int
    params : dict of ndarray

    Examples
    --------
    >>> law = bm.family("logistic", alpha=0.5, dim=2)
    >>> round(law.extremal_coefficient() ** 2, 6)
    2.0
    """

    @property
    def name(self) -> str:
        return self._part.family.name

    @property
    def dim(self) -> int:
        return self._part.family.dim

    @property
    def params(self) -> dict[str, np.ndarray]:
        return {name: value.copy() for name, value in self._part.shown.items()}

    def logpdf(self, w: Numbers | Rows) -> Any:
        """Log angular density, with respect to Lebesgue measure on all but one coordinate.

        Parameters
        ----------
        w : array_like, shape (..., dim)
            Points of the simplex. One with exact zeros takes the density of its face.

        Examples
        --------
        >>> round(bm.family("tilted_dirichlet", alpha=[1, 1, 1]).logpdf([0.2, 0.3, 0.5]), 4)
        0.6931
        """
        points = self._part.points(simplex_points(w, self.dim, "w"), "w")
        return _plain(log_density(self._part.family, self._part.values, points))

    def rvs(self, n: int, random_seed: Seed = None) -> np.ndarray:
        """Exact angles, of shape (n, ..., dim), by extremal functions (Dombry et al. 2016).

        Examples
        --------
        >>> bm.family("husler_reiss", lam=[1.0]).rvs(5, random_seed=1).shape
        (5, 2)
        """
        shape = (checks.count(n, "n", 0), *self._part.batch)
        return draw_angles(
            self._part.family, self._part.values, shape, checks.generator(random_seed)
        )

    def max_stable(self, n: int, random_seed: Seed = None) -> np.ndarray:
        """Exact draws of ``G = exp(-V)``, with unit Fréchet margins (Dombry et al. 2016).

        Examples
        --------
        >>> bm.family("logistic", alpha=0.5, dim=3).max_stable(4, random_seed=1).shape
        (4, 3)
        """
        shape, rng = (checks.count(n, "n", 0), *self._part.batch), checks.generator(random_seed)
        return np.exp(draw_log_max_stable(self._part.family, self._part.values, shape, rng))

    def exponent(self, x: Numbers | Rows) -> Any:
        """The exponent function ``V(x) = dim * E[max(W / x)]``. An infinite entry is ignored.

        Examples
        --------
        >>> round(bm.family("logistic", alpha=0.5, dim=2).exponent([3, 4]), 4)
        0.4167
        """
        return _plain(self._part.measure(x, all_exceed=False))

    def tail_dependence(self, x: Numbers | Rows) -> Any:
        """The tail dependence function ``R(x) = dim * E[min(W / x)]``.

        Examples
        --------
        >>> round(bm.family("negative_logistic", theta=1, dim=2).tail_dependence([3, 5]), 4)
        0.125
        """
        return _plain(self._part.measure(x, all_exceed=True))

    def pickands(self, t: Numbers | Rows) -> Any:
        """The Pickands function ``A(t) = V(1 / t)`` at points of the simplex.

        With two variables, a number or a vector of other than two numbers is read as the first
        coordinate.

        Examples
        --------
        >>> round(bm.family("logistic", alpha=0.5, dim=2).pickands([0.5, 0.5]), 4)
        0.7071
        """
        points = simplex_points(t, self.dim, "t", by_first=True)
        with np.errstate(divide="ignore", over="ignore"):
            return self.exponent(1 / np.abs(points))

    def extremal_coefficient(self) -> Any:
        """``V(1, ..., 1)``: from 1 (complete dependence) to ``dim`` (independence).

        Examples
        --------
        >>> round(bm.family("husler_reiss", lam=[1.0]).extremal_coefficient(), 4)
        1.6827
        """
        return self.exponent(np.ones(self.dim))

    def chi(self) -> Any:
        """``R(1, ..., 1)``: the limiting chance that all variables are extreme, given one is.

        Examples
        --------
        >>> round(bm.family("husler_reiss", lam=[1.0]).chi(), 4)
        0.3173
        """
        return self.tail_dependence(np.ones(self.dim))


def simplex_points(
    points: Numbers | Rows, dim: int, name: str, by_first: bool = False
) -> np.ndarray:
    """Checked points. ``by_first`` lets those of two variables be given by one coordinate."""
    values = checks.array(points, name)
    if by_first and dim == 2 and values.shape[-1:] != (2,):
        values = xp.stack([values, 1 - values])
    if values.shape[-1:] != (dim,) or not values.size:
        raise InputError(f"{name} needs rows of {dim} numbers, but has shape {values.shape}.")
    with np.errstate(invalid="ignore", over="ignore"):
        off = ~on_simplex(values)
    if off.any():
        raise InputError(
            f"{name} must lie on the simplex (no negative entry, sum 1), but "
            f"{values[off][0].tolist()} does not. Divide each row by its sum."
        )
    return values


def _plain(result: np.ndarray) -> Any:
    return float(result) if result.ndim == 0 else result


def family(
    name: str, *, dim: int | None = None, subsets: Subsets = None, **params: Numbers | Rows
) -> FrozenFamily:
    """A dependence family with fixed parameters.

    Parameters
    ----------
    name : str
        ``"logistic"`` (``alpha``), ``"negative_logistic"`` (``theta``),
        ``"asymmetric_logistic"`` (``alpha``, ``psi``), ``"bilogistic"`` (``alpha``, ``beta``),
        ``"tilted_dirichlet"`` (``alpha``), ``"pairwise_beta"`` (``alpha``, ``beta``),
        ``"husler_reiss"`` (``lam``), ``"extremal_t"`` (``rho``, ``nu``),
        ``"negative_bilogistic"`` (``alpha``, ``beta``),
        ``"nested_logistic"`` (``alpha``, ``beta``),
        ``"dirichlet_mixture"`` (``weight``, ``centre``, ``concentration``),
        ``"extremal_skew_t"`` (``rho``, ``alpha``, ``nu``) or ``"bernstein"`` (``eta``).
    dim : int, optional
        The number of variables, where the parameters do not show it.
    subsets : list of lists of int, optional
        The dependent subsets of the asymmetric logistic family, as positions from 0.
    **params
        The parameters. Pairs run (1,2), (1,3), ..., (d-1,d).

    Returns
    -------
    FrozenFamily

    Examples
    --------
    >>> bm.family("husler_reiss", lam=[0.65, 0.9, 0.98]).dim
    3
    """
    given = {key: checks.array(value, key) for key, value in params.items()}
    arrays, implied = family_class(name).declared(given)
    lengths = {key: value.shape[-1] if value.ndim else 1 for key, value in arrays.items()}
    if implied and dim not in (None, implied["dim"]):
        raise InputError(f"The parameters are for {implied['dim']} variables, not dim={dim}.")
    definition = family_for(
        name, lengths, implied.get("dim", dim), subsets, implied.get("components")
    )
    values = {q.name: q.checked(arrays[q.name]) for q in definition.space}
    return fronted(FrozenFamily, FixedFamily(definition, values))
