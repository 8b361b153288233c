"""A family at fixed values of its parameters."""

import numpy as np

from bayesmev._core import checks
from bayesmev._core.display import Card
from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.parameters import chunks, pick
from bayesmev._core.numerics.points import FINE, sobol
from bayesmev._core.numerics.xp import Values
from bayesmev._core.types import Numbers, Rows
from bayesmev.families.base import Family, faces
from bayesmev.families.simulation import batch_shape, one_row_each

QUADRATURE_ANGLES = 2**17


class FixedFamily:
    def __init__(self, family: Family, values: Values) -> None:
        self.family, self.values = family, values
        try:
            self.batch = batch_shape(family, values)
        except ValueError:
            raise InputError("The parameters' leading axes do not broadcast together.") from None

    @property
    def shown(self) -> Values:
        return self.family.shown(self.values)

    def card(self) -> Card:
        facts = {name: np.array2string(v, precision=4) for name, v in self.shown.items()}
        return Card(f"{self.family.title} family, {self.family.dim} variables", facts)

    def points(self, points: Numbers | Rows, name: str) -> np.ndarray:
        values = checks.array(points, name)
        try:
            np.broadcast_shapes(values.shape[:-1], self.batch)
        except ValueError:
            raise InputError(f"{name} does not broadcast against the parameters.") from None
        if values.shape[-1:] != (self.family.dim,):
            raise InputError(
                f"{name} needs {self.family.dim} columns, but has shape {values.shape}."
            )
        return values

    def measure(self, at: Numbers | Rows, all_exceed: bool) -> np.ndarray:
        """R, the exponent measure of all variables exceeding, or else V, that of any."""
        x = self.points(at, "x")
        if not (x >= 1e-150).all():
            raise InputError(f"x must be positive, but holds {x[~(x >= 1e-150)][0]:g}.")
        shape = np.broadcast_shapes(self.batch, x.shape[:-1])
        rows = np.broadcast_to(x, (*shape, self.family.dim)).reshape(-1, self.family.dim)
        flat = one_row_each(self.family, self.values, shape)
        result = np.zeros(len(rows))
        for present, which in faces(rows < 1e150):
            if len(present) == self.family.dim or (len(present) and not all_exceed):
                levels = rows[np.ix_(which, present)]
                result[which] = self._finite(pick(flat, which), levels, list(present), all_exceed)
        return result.reshape(shape)

    def _finite(self, p: Values, x: np.ndarray, present: list[int], all_exceed: bool) -> np.ndarray:
        if len(present) == 1:
            return 1 / x[:, 0]
        part, p = self.family.restrict(p, present)
        if len(present) <= part.most_closed_form:
            form = part.tail_dependence if all_exceed else part.exponent
            pieces = chunks(len(x), 8192 * part.dim if part.uses_rule and part.dim > 2 else 200)
            return np.concatenate([form(pick(p, rows), x[rows], FINE) for rows in pieces])
        u, result = sobol(QUADRATURE_ANGLES, 1 + part.n_uniforms), np.empty(len(x))
        for row in range(len(x)):
            if self.batch or not row:
                w = np.exp(part.log_angles(pick(p, (slice(row, row + 1), None)), u))[0]
                # Exact means make the bounds on V and R hold exactly.
                w = (w / w.mean(axis=0))[:, : len(present)]
            result[row] = xp.fold(np.minimum if all_exceed else np.maximum, w / x[row]).mean()
        return result
