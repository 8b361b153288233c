"""The array namespace that formulas are written against.

Each function accepts NumPy arrays, traced arrays (``tape``) or PyTensor variables and answers in
kind. Batch axes come first. Lengths of the last axis are passed in, since PyTensor may not know
them.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from bayesmev._core.numerics.tape import Tape, Traced

Array = Any
Values = dict[str, Array]
TINY = 1e-300
# Stands for log(0) inside formulas, where a true infinity would breed NaN.
LOG_ZERO = -1e30


def is_symbolic(*values: Array) -> bool:
    return any(hasattr(value, "owner") for value in values)


def _tape(values: Sequence[Array]) -> Tape | None:
    return next((value.tape for value in values if isinstance(value, Traced)), None)


def _pt() -> Any:
    import pytensor.tensor

    return pytensor.tensor


def _elementwise(name: str, plain: Callable, symbolic: Callable | None = None) -> Callable:
    def apply(*values: Array) -> Array:
        if tape := _tape(values):
            return tape.apply(name, *values)
        if is_symbolic(*values):
            return symbolic(_pt(), *values) if symbolic else getattr(_pt(), name)(*values)
        return plain(*values)

    return apply


def _symbolic_log_ndtr(pt: Any, x: Array) -> Array:
    low, high = pt.where(x < 0, x, 0.0) / np.sqrt(2), pt.where(x < 0, 0.0, x) / np.sqrt(2)
    return pt.where(x < 0, pt.log(pt.erfcx(-low) / 2) - low**2, pt.log1p(-pt.erfc(high) / 2))


def _symbolic_detach(pt: Any, x: Array) -> Array:
    from pytensor.gradient import zero_grad

    return zero_grad(x)


exp = _elementwise("exp", np.exp)
log = _elementwise("log", np.log)
sqrt = _elementwise("sqrt", np.sqrt)
expm1 = _elementwise("expm1", np.expm1)
log1p = _elementwise("log1p", np.log1p)
where = _elementwise("where", np.where)
softplus = _elementwise("softplus", lambda x: -special.log_expit(-x))
gammaln = _elementwise("gammaln", special.gammaln)
ndtr = _elementwise("ndtr", special.ndtr, lambda pt, x: pt.erfc(-x / np.sqrt(2)) / 2)
ndtri = _elementwise("ndtri", special.ndtri, lambda pt, p: -np.sqrt(2) * pt.erfcinv(2 * p))
log_ndtr = _elementwise("log_ndtr", special.log_ndtr, _symbolic_log_ndtr)
detach = _elementwise("detach", lambda x: x, _symbolic_detach)


def betainc(a: Array, b: Array, x: Array) -> Array:
    """The regularised incomplete beta function."""
    tape = _tape((a, b, x))
    if tape is None:
        return (_pt() if is_symbolic(a, b, x) else special).betainc(a, b, x)
    # The continued fraction converges quickly only below about the mean.
    x, mirrored = minimum(maximum(x, TINY), 1 - 1e-16), x > (a + 1) / (a + b + 2)
    log_front = a * log(x) + b * log1p(-x) + (gammaln(a + b) - gammaln(a) - gammaln(b))
    a, b, x = where(mirrored, b, a), where(mirrored, a, b), where(mirrored, 1 - x, x)
    share = exp(log_front - tape.apply("beta_fraction", a, b, x)) / a
    return where(mirrored, 1 - share, share)


def log1p_ratio(x: Array) -> Array:
    """``log(1 + x) / x`` for ``x > -1``, with a true gradient through zero."""
    if isinstance(x, Traced):
        return x.tape.apply("log1p_ratio", x)
    if isinstance(x, np.ndarray):
        # With no gradient to keep, only zero itself needs care.
        x = x + (x == 0) * TINY
        return np.log1p(x) / x
    near = x * x < 1e-8
    far = where(near, 1.0, x)
    return where(near, 1 - x * (1 / 2 - x * (1 / 3 - x / 4)), log1p(far) / far)


def maximum(a: Array, b: Array) -> Array:
    """The larger value; NaN in ``a`` is passed on."""
    return where(a < b, b, a) if _tape((a, b)) or is_symbolic(a, b) else np.maximum(a, b)


def minimum(a: Array, b: Array) -> Array:
    return where(a > b, b, a) if _tape((a, b)) or is_symbolic(a, b) else np.minimum(a, b)


def sigmoid(x: Array) -> Array:
    return exp(-softplus(-x))


def logaddexp(a: Array, b: Array) -> Array:
    return logsumexp(stack([a, b]))


def logsumexp(x: Array) -> Array:
    """Over the last axis."""
    if is_symbolic(x):
        peak = detach(x.max(axis=-1))
    elif isinstance(x, Traced):
        rest = x
        while rest.shape[-1] > 1:
            half = (rest.shape[-1] + 1) // 2
            rest = maximum(rest[..., :half], rest[..., -half:])
        peak = detach(rest[..., 0])
    else:
        peak = np.maximum(fold(np.maximum, x), LOG_ZERO)
    return peak + log(total(exp(x - peak[..., None])))


def fold(operation: np.ufunc, x: np.ndarray) -> np.ndarray:
    """Reduce the last axis. On short axes NumPy's own reduction is several times slower."""
    if 0 < x.shape[-1] <= 8:
        return np.asarray(reduce(operation, np.moveaxis(x, -1, 0)))
    return operation.reduce(x, axis=-1)


def total(x: Array) -> Array:
    """Sum over the last axis."""
    return fold(np.add, x) if isinstance(x, np.ndarray) else x.sum(axis=-1)


def stack(items: Sequence[Array]) -> Array:
    """Broadcast together, then join along a new last axis."""
    if tape := _tape(items):
        return Traced(tape, stack([tape.slots(item) for item in items]))
    if is_symbolic(*items):
        pt = _pt()
        return pt.stack(pt.broadcast_arrays(*map(pt.as_tensor, items)), axis=-1)
    return np.stack(np.broadcast_arrays(*items), axis=-1)


def chebyshev(x: Array, degree: int) -> Array:
    """Chebyshev's polynomials on (-1, 1), along a new last axis."""
    if is_symbolic(x):
        # The recurrence would make a graph too long to differentiate.
        angle = _pt().arccos(x.clip(1e-12 - 1, 1 - 1e-12))
        return _pt().cos(angle[..., None] * np.arange(degree + 1.0))
    terms, twice = [1.0, x], 2 * x
    for _ in range(degree - 1):
        terms.append(twice * terms[-1] - terms[-2])
    return stack(terms)


def concatenate(items: Sequence[Array]) -> Array:
    """Join along the last axis; the other axes must agree."""
    if tape := _tape(items):
        return Traced(tape, concatenate([tape.slots(item) for item in items]))
    return (_pt() if is_symbolic(*items) else np).concatenate(list(items), axis=-1)


def take(x: Array, index: Any) -> Array:
    """Entries of the last axis, arranged like the integer array ``index``."""
    index = np.asarray(index, dtype=int)
    if is_symbolic(x) and index.ndim > 1:
        shape = (*(x.shape[axis] for axis in range(x.ndim - 1)), *index.shape)
        return x[..., index.ravel()].reshape(shape)
    return x[..., index]


def arrange(x: Array, index: np.ndarray, fill: float = 0.0) -> Array:
    """Like ``take``, with ``fill`` wherever the index is negative."""
    if isinstance(x, Traced):
        return Traced(x.tape, np.where(index < 0, x.tape.slots(fill), x.slots[..., index]))
    return where(index < 0, fill, take(x, np.maximum(index, 0)))


def diagonal(matrix: Array, size: int) -> Array:
    if is_symbolic(matrix):
        return total(matrix * np.eye(size))
    return matrix[..., np.arange(size), np.arange(size)]


def row_products(factor: Array, first: np.ndarray, second: np.ndarray) -> Array:
    """The entries ``(first, second)`` of ``factor @ factor.T``."""
    if isinstance(factor, np.ndarray):
        return (factor @ factor.swapaxes(-1, -2))[..., first, second]
    return total(factor[..., first, :] * factor[..., second, :])


def matvec(matrix: np.ndarray, vector: Array) -> Array:
    """A fixed matrix times each vector of a batch."""
    return total(vector[..., None, :] * matrix) if _tape([vector]) else vector @ matrix.T


def cholesky(matrix: Array, size: int, most_unrolled: int = 2) -> Array:
    """The lower factor, with NaN for each matrix that is not positive definite."""
    # PyTensor is very slow to differentiate batches of its own routines.
    if is_symbolic(matrix) and size > most_unrolled:
        return _pt().linalg.cholesky(matrix)
    if isinstance(matrix, np.ndarray):
        try:
            return np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            pass
    columns = []
    with np.errstate(all="ignore"):
        for j in range(size):
            column = matrix[..., :, 0] / sqrt(matrix[..., 0, 0, None])
            matrix = matrix[..., 1:, 1:] - column[..., 1:, None] * column[..., None, 1:]
            columns.append(arrange(column, np.maximum(np.arange(size) - j, -1)))
    return stack(columns)


def solve_lower(factor: Array, vector: Array, size: int) -> Array:
    """Solve ``factor @ x = vector``, broadcasting one factor over many vectors."""
    if is_symbolic(factor, vector) and size > 2:
        inverse = _pt().linalg.solve_triangular(factor, np.eye(size), lower=True, b_ndim=2)
        return total(inverse * vector[..., None, :])
    if size > 8 and not _tape((factor, vector)) and np.isfinite(factor).all():
        return np.einsum("...ij,...j->...i", np.linalg.inv(factor), vector, optimize=True)
    solved = []
    for j in range(size):
        solved.append(vector[..., 0] / factor[..., j, j])
        vector = vector[..., 1:] - factor[..., j + 1 :, j] * solved[-1][..., None]
    return stack(solved)
