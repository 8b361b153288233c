"""A family with fixed parameters, in NumPy."""

from typing import Any

import numpy as np

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.display import Card, Shown
from bayesmev._core.errors import InputError
from bayesmev.families import family_for
from bayesmev.families.base import Family, faces
from bayesmev.families.simulation import (
    batch_shape,
    draw_angles,
    log_density,
    log_max_stable,
    on_simplex,
    one_row_each,
)
from bayesmev.numerics import xp
from bayesmev.numerics.parameters import chunks, pick
from bayesmev.numerics.points import FINE, sobol
from bayesmev.numerics.xp import Values

QUADRATURE_ANGLES = 2**17


class FrozenFamily(Shown):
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

    def __init__(self, definition: Family, values: Values) -> None:
        self._family, self._values = definition, values
        self.name, self.dim = definition.name, definition.dim
        try:
            self._batch = batch_shape(definition, values)
        except ValueError:
            raise InputError("The parameters' leading axes do not broadcast together.") from None

    @property
    def params(self) -> dict[str, np.ndarray]:
        return {name: value.copy() for name, value in self._values.items()}

    def _card(self) -> Card:
        facts = {name: np.array2string(v, precision=4) for name, v in self._values.items()}
        return Card(f"{self._family.title} family, {self.dim} variables", facts)

    def _points(self, points: Any, name: str) -> np.ndarray:
        values = checks.array(points, name)
        try:
            np.broadcast_shapes(values.shape[:-1], self._batch)
        except ValueError:
            raise InputError(f"{name} does not broadcast against the parameters.") from None
        if values.shape[-1:] != (self.dim,):
            raise InputError(f"{name} needs {self.dim} columns, but has shape {values.shape}.")
        return values

    def logpdf(self, w: Any) -> Any:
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
        points = self._points(simplex_points(w, self.dim, "w"), "w")
        return _plain(log_density(self._family, self._values, points))

    def rvs(self, n: int, random_seed: Seed = None) -> np.ndarray:
        """Exact angles, of shape (n, ..., dim), by extremal functions (Dombry et al. 2016).

        Examples
        --------
        >>> bm.family("husler_reiss", lam=[1.0]).rvs(5, random_seed=1).shape
        (5, 2)
        """
        shape = (checks.count(n, "n", 0), *self._batch)
        return draw_angles(self._family, self._values, shape, checks.generator(random_seed))

    def max_stable(self, n: int, random_seed: Seed = None) -> np.ndarray:
        """Exact draws of ``G = exp(-V)``, with unit Fréchet margins (Dombry et al. 2016).

        Examples
        --------
        >>> bm.family("logistic", alpha=0.5, dim=3).max_stable(4, random_seed=1).shape
        (4, 3)
        """
        shape, rng = (checks.count(n, "n", 0), *self._batch), checks.generator(random_seed)
        flat = one_row_each(self._family, self._values, shape)

        def log_angles(rows: np.ndarray) -> np.ndarray:
            own = pick(flat, rows) if self._batch else self._values
            with np.errstate(divide="ignore"):
                return np.log(draw_angles(self._family, own, rows.shape, rng))[None]

        log_z = log_max_stable(log_angles, (1, int(np.prod(shape)), self.dim), self.dim, rng)
        return np.exp(log_z).reshape(*shape, self.dim)

    def exponent(self, x: Any) -> Any:
        """The exponent function ``V(x) = dim * E[max(W / x)]``. An infinite entry is ignored.

        Examples
        --------
        >>> round(bm.family("logistic", alpha=0.5, dim=2).exponent([3, 4]), 4)
        0.4167
        """
        return self._measure(x, everywhere=False)

    def tail_dependence(self, x: Any) -> Any:
        """The tail dependence function ``R(x) = dim * E[min(W / x)]``.

        Examples
        --------
        >>> round(bm.family("negative_logistic", theta=1, dim=2).tail_dependence([3, 5]), 4)
        0.125
        """
        return self._measure(x, everywhere=True)

    def pickands(self, t: Any) -> Any:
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

    def _measure(self, x: Any, everywhere: bool) -> Any:
        x = self._points(x, "x")
        if not (x >= 1e-150).all():
            raise InputError(f"x must be positive, but holds {x[~(x >= 1e-150)][0]:g}.")
        shape = np.broadcast_shapes(self._batch, x.shape[:-1])
        rows = np.broadcast_to(x, (*shape, self.dim)).reshape(-1, self.dim)
        flat = one_row_each(self._family, self._values, shape)
        result = np.zeros(len(rows))
        for present, which in faces(rows < 1e150):
            if len(present) == self.dim or (len(present) and not everywhere):
                levels = rows[np.ix_(which, present)]
                result[which] = self._finite(pick(flat, which), levels, list(present), everywhere)
        return _plain(result.reshape(shape))

    def _finite(self, p: Values, x: np.ndarray, present: list[int], everywhere: bool) -> np.ndarray:
        if len(present) == 1:
            return 1 / x[:, 0]
        part, p = self._family.restrict(p, present)
        if len(present) <= part.most_closed_form:
            form = part.tail_dependence if everywhere else part.exponent
            pieces = chunks(len(x), 8192 * part.dim if part.uses_rule and part.dim > 2 else 200)
            return np.concatenate([form(pick(p, rows), x[rows], FINE) for rows in pieces])
        u, result = sobol(QUADRATURE_ANGLES, 1 + part.n_uniforms), np.empty(len(x))
        for row in range(len(x)):
            if self._batch or not row:
                w = np.exp(part.log_angles(pick(p, (slice(row, row + 1), None)), u))[0]
                # Exact means make the bounds on V and R hold exactly.
                w = (w / w.mean(axis=0))[:, : len(present)]
            result[row] = xp.fold(np.minimum if everywhere else np.maximum, w / x[row]).mean()
        return result


def simplex_points(points: Any, dim: int, name: str, by_first: bool = False) -> np.ndarray:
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
    name: str, *, dim: int | None = None, subsets: Any = None, **params: Any
) -> FrozenFamily:
    """A dependence family with fixed parameters.

    Parameters
    ----------
    name : str
        ``"logistic"`` (``alpha``), ``"negative_logistic"`` (``theta``),
        ``"asymmetric_logistic"`` (``alpha``, ``psi``), ``"bilogistic"`` (``alpha``, ``beta``),
        ``"tilted_dirichlet"`` (``alpha``), ``"pairwise_beta"`` (``alpha``, ``beta``),
        ``"husler_reiss"`` (``lam``) or ``"extremal_t"`` (``rho``, ``nu``).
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
    arrays = {key: checks.array(value, key) for key, value in params.items()}
    lengths = {key: value.shape[-1] if value.ndim else 1 for key, value in arrays.items()}
    definition = family_for(name, lengths, dim, subsets)
    return FrozenFamily(definition, {q.name: q.checked(params[q.name]) for q in definition.space})
