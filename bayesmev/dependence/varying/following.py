"""What a likelihood needs of a formula: the family's parameters in each of its rows."""

from dataclasses import dataclass

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import Interval
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.priors import Normal
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import Parametric
from bayesmev.families.varying import varied

# The coefficients' name among a fit's parameters, and that of their axis.
EFFECTS, AXIS = "dependence_effects", "dependence_effect"


def effects_parameter(labels: list[str], spreads: np.ndarray) -> Parameter:
    domain = Interval(search=(-8.0, 8.0))
    return Parameter(EFFECTS, domain, Normal(0.0, spreads), AXIS, tuple(labels))


@dataclass(frozen=True, eq=False)
class Following:
    parameter: Parameter
    # The formula's columns, in the likelihood's rows.
    x: np.ndarray
    # The precisions that hold smooth terms back where there is no prior to do so.
    ridge: np.ndarray

    @property
    def start(self) -> Values:
        return {EFFECTS: np.zeros(self.parameter.size)}

    def changes(self, values: Values) -> Array:
        return xp.matvec(self.x, values[EFFECTS])

    @staticmethod
    def at(family: Parametric, values: Values, changes: Array, rows: np.ndarray) -> Values:
        return varied(family, family.space.by_row(values), xp.take(changes, rows))

    def roughness(self, values: Values) -> Array:
        effects = values[EFFECTS]
        return xp.total(effects * effects * self.ridge) / 2 if self.ridge.any() else 0.0
