"""One variable's law as a function of covariates (Davison and Smith 1990; Coles 2001, ch. 6).

The location, the log scale, the shape and the logit of the rate are each linear in the columns of
a formula. Those columns are centred, so the constants describe the record's average conditions.
Or the whole law is multiplied by a factor whose log is linear in them (Philip et al. 2020).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesmev._core.numerics.xp import Values
from bayesmev.margins.formulas.model_matrix import Basis, ModelMatrix
from bayesmev.margins.formulas.text import SCALING
from bayesmev.margins.limits import Limits
from bayesmev.margins.margin import Margin, MovedMargin
from bayesmev.margins.masses import Mass
from bayesmev.records.covariates import Covariates

# An effect on the shape matters as much as one this many times larger on the log scale.
SHAPE_UNIT = 0.2


@dataclass(frozen=True, eq=False)
class Regression:
    """``effects`` belong to the tail's likelihood, and ``threshold_effects`` to a fit before it."""

    # "pareto" or "gev".
    tail: str
    # By parameter: loc, scale, shape, rate or scaling. Coefficients lie end to end in that order.
    matrices: Mapping[str, ModelMatrix]
    # The estimates: `loc`, `scale`, `shape`, a tail's `rate`, and the two kinds of effect. A
    # rate that follows the formula is for `rate_centre`, the mean conditions of its exceedances.
    point: Values
    # The unit of effects on the location or the scaling, and the variable's least possible value.
    unit: float
    floor: float
    # The prior standard deviations of the effects, as learnt.
    spreads: np.ndarray
    # Square roots of the covariances of the two fits.
    root: np.ndarray
    threshold_root: np.ndarray
    # The covariate that is added to the variable as it is, if it has a tide.
    tide: str = ""
    # With limits, all the rest describes the values between them, on the scale that they give.
    limits: Limits | None = None

    @property
    def bare(self) -> "Regression":
        """Of the values that were fitted: without the tide, and between the limits."""
        return replace(self, tide="", limits=None)

    @property
    def masses(self) -> Mapping[str, Mass]:
        return self.limits.masses if self.limits else {}

    @property
    def moves(self) -> bool:
        return bool(self.bases or self.tide)

    def key_of(self, parameter: str) -> str:
        first = self.tail == "pareto" and parameter in ("loc", "rate", SCALING)
        return "threshold_effects" if first else "effects"

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each parameter's coefficients lie in their vector."""
        found, ends = {}, {"effects": 0, "threshold_effects": 0}
        for parameter, matrix in self.matrices.items():
            key = self.key_of(parameter)
            found[parameter] = slice(ends[key], ends[key] + len(matrix.labels))
            ends[key] = found[parameter].stop
        return found

    def unit_of(self, parameter: str) -> float:
        return {"loc": self.unit, SCALING: self.unit, "shape": SHAPE_UNIT}.get(parameter, 1.0)

    @property
    def bases(self) -> list[Basis]:
        of_masses = [mass.terms for mass in self.masses.values() if mass.terms]
        return [basis for matrix in (*self.matrices.values(), *of_masses) for basis in matrix.bases]

    def columns(self, covariates: Covariates) -> dict[str, np.ndarray]:
        """For each parameter, the matrix that takes its coefficients to its change in each row."""
        made = {matrix: matrix(covariates) for matrix in set(self.matrices.values())}
        found = {name: made[matrix] * self.unit_of(name) for name, matrix in self.matrices.items()}
        if "rate_centre" in self.point:
            found["rate"] = found["rate"] - self.point["rate_centre"]
        found |= {key: mass.columns(covariates) for key, mass in self.masses.items()}
        return found | ({"tide": covariates[self.tide][:, None]} if self.tide else {})

    def coefficients(self, values: Values) -> Values:
        found = {name: values[self.key_of(name)][..., where] for name, where in self.slices.items()}
        batch = np.shape(values.get("scale", 1.0))[:-1]
        if self.limits and self.masses:
            point = np.broadcast_to(self.limits.point, (*batch, len(self.limits.point)))
            found |= self.limits.split(values.get("masses", point))
        return found | ({"tide": np.ones((*batch, 1))} if self.tide else {})

    def at_rows(self, reference: Margin, covariates: Covariates) -> MovedMargin:
        """The estimated law in each row, of the values between any limits."""
        return self._moved(reference, self.changes(covariates))

    def changes(self, covariates: Covariates) -> Values:
        """As estimated, in each row."""
        coefficients = self.coefficients(self.point)
        return {name: x @ coefficients[name] for name, x in self.columns(covariates).items()}

    def _moved(self, reference: Margin, changes: Values) -> MovedMargin:
        return moved(reference, changes, self.floor, bool(self.point.get("piled", False)))

    def moved(self, reference: Margin, changes: Values) -> Margin:
        """The whole law, in the data's units."""
        law = self._moved(reference, changes)
        return self.limits.law(law, changes) if self.limits else law


def moved(reference: Margin, changes: Values, floor: float, piled: bool) -> MovedMargin:
    """A margin with its parameters changed by so much. Its draws broadcast against the changes."""
    params, zero = {name: getattr(reference, name) for name in reference.fitted}, np.zeros(1)
    if "shape" in changes:
        params["shape"] = np.maximum(params["shape"] + changes["shape"], -1.0)
    if "rate" in changes:
        params["rate"] = special.expit(special.logit(params["rate"]) + changes["rate"])
    shift, log_stretch, _ = np.broadcast_arrays(
        changes.get("loc", zero), changes.get("scale", zero), sum(changes.values(), params["scale"])
    )
    # A tail turns about its lowest threshold, and a law of maxima about its location.
    start = reference.threshold
    pivot = np.broadcast_to(start if np.isfinite(start) else params["loc"], shift.shape)
    if SCALING in changes:
        shift, log_stretch = pivot * np.expm1(changes[SCALING]), log_stretch + changes[SCALING]
    shift = np.maximum(shift, 0.99 * (floor - pivot)) if piled else shift
    shift = shift + changes.get("tide", 0.0)
    threshold = reference.threshold + float(shift.mean())
    return MovedMargin(
        reference.sign,
        threshold,
        reference,
        replace(reference, **params),
        pivot,
        shift,
        np.exp(log_stretch),
        floor,
        piled,
    )
