"""A dependence family fitted to a sample, by either engine."""

from functools import cached_property
from typing import Any

import xarray as xr

from bayesmev.families import make_family
from bayesmev.families.frozen import FrozenFamily
from bayesmev.inference.base import Fit, Variation, family_arrays, margin_arrays, read_only
from bayesmev.numerics.parameters import batch_size, pick
from bayesmev.numerics.xp import Values
from bayesmev.risk.answers import Oracle
from bayesmev.risk.context import Context
from bayesmev.risk.estimator import Ensemble
from bayesmev.risk.extreme_law import ExtremeLaw
from bayesmev.samples.angular import Angles
from bayesmev.samples.base import Sample


class FamilyFit(Fit):
    """Holds ``point``, the central parameter values, and ``draws`` around them."""

    def __init__(self, sample: Sample, state: dict[str, Any]) -> None:
        self.sample, self._state = sample, read_only(state)
        self.family: str = state["family"]
        self._family = make_family(self.family, sample.names, **state["family_options"])

    @property
    def frozen(self) -> FrozenFamily:
        """The family at the estimate, or at the posterior mean on the sampler's scale."""
        point = self._state["point"]
        return FrozenFamily(self._family, {q.name: point[q.name] for q in self._family.space})

    def _dataset(
        self, values: Values, leading: tuple[str, ...] = (), spread: bool = False
    ) -> xr.Dataset:
        arrays, coords = family_arrays(self._family, values, leading)
        if fitted := margin_arrays(self.sample.margins, values, leading, spread):
            coords["variable"] = list(self.sample.names)
        return xr.Dataset(arrays | fitted, coords)

    def _law(self, values: Values) -> ExtremeLaw:
        margins = {} if self.sample.margins is None else self.sample.margins._at(values)
        own = {q.name: values[q.name] for q in self._family.space}
        kind: Any = "max-stable" if self.sample._max_stable else "poisson"
        return ExtremeLaw(margins, batch_size(own), self._family, own, kind)

    @cached_property
    def _oracle(self) -> Oracle:
        sample, chains = self.sample, self._state.get("settings", {}).get("chains")
        centre = self._law(pick(self._state["point"], None))
        model = Ensemble(
            centre, lambda: self._law(self._draws_for_questions()), plug_in=chains is None
        )
        table = sample._table
        if isinstance(sample, Angles):
            table = sample.margins and sample.margins._record
        irregular = self._state.get("irregular", {})
        context = Context(
            sample.names, sample.margins, table, sample._rates, sample._tail_share, irregular
        )
        return Oracle([model], context, chains)

    def _variations(self) -> list[Variation]:
        from bayesmev.inference.mle import fit_mle

        def refit(changes: dict[str, Any]) -> Any:
            return lambda: fit_mle(
                self.sample._remade(**changes), self.family, **self._family.options
            )

        return [(setting, at, refit(changes)) for setting, at, changes in self.sample._variations()]

    def _facts(self) -> dict[str, str]:
        return self.sample._facts()
