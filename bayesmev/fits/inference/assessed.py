"""A fit with the findings that led to it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from bayesmev._core.display import Card
from bayesmev.fits.inference.fitted import Result, Wrapping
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

    @cached_property
    def predictive(self) -> PredictiveLevels:
        return replace(self.fit.predictive, count="storms")

    def answer(self, question: Callable[[PredictiveLevels], Result]) -> Result:
        return self.fit.answer(lambda predictive: question(replace(predictive, count="storms")))

    def card(self) -> Card:
        facts = {finding.checked: f"{finding.found} {finding.done}" for finding in self.findings}
        names = self.extremes.names
        shown = ", ".join(names) if len(names) <= 8 else f"{len(names)} variables"
        return Card(f"Assessment of {shown}", facts, None, self.warnings)
