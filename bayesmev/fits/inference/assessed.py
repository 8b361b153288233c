"""A fit with the findings that led to it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from bayesmev._core.display import Card
from bayesmev.fits.inference.fitted import Fitted, Result, Wrapping
from bayesmev.records.history.past import Past
from bayesmev.risk.context import Doubt
from bayesmev.risk.history import check_with_history
from bayesmev.risk.predictive_levels import PredictiveLevels


class Finding(NamedTuple):
    checked: str
    found: str
    done: str


@dataclass(frozen=True, eq=False)
class Assessed(Wrapping):
    findings: Sequence[Finding]
    # Python that repeats the fit, as text; and the choices that the user made.
    calls: str
    overrides: Mapping[str, Any]

    # What its check and its search for steps found.
    doubts: tuple[Doubt, ...] = ()
    # The history and beliefs that it has taken in, and the fit before it did.
    past: Past = field(default_factory=Past)
    gauged: Fitted | None = None

    @cached_property
    def checked(self) -> tuple[pd.DataFrame, list[Doubt]]:
        if not self.past:
            return self.fit.checked
        return check_with_history(replace(self.fit.predictive, past=self.past))

    def without_past(self) -> Fitted | None:
        return self.gauged and replace(self, fit=self.gauged, past=Past(), gauged=None, doubts=())

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*(doubt.text for doubt in self.doubts), *self.fit.warnings]))

    def _assessed(self, plain: PredictiveLevels) -> PredictiveLevels:
        context = replace(plain.context, doubts=self.doubts)
        return replace(plain, count="storms", context=context, past=self.past)

    @cached_property
    def predictive(self) -> PredictiveLevels:
        return self._assessed(self.fit.predictive)

    def answer(self, question: Callable[[PredictiveLevels], Result]) -> Result:
        usual = self.fit.predictive
        return self.fit.answer(
            lambda p: question(self.predictive if p is usual else self._assessed(p))
        )

    def card(self) -> Card:
        facts = {finding.checked: f"{finding.found} {finding.done}" for finding in self.findings}
        names = self.extremes.names
        shown = ", ".join(names) if len(names) <= 8 else f"{len(names)} variables"
        return Card(f"Assessment of {shown}", facts, None, self.warnings)
