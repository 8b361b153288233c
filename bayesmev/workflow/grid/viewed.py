"""A grid under some conditions, which turns arguments into a question."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr

from bayesmev._core import checks
from bayesmev._core.display import Card
from bayesmev._core.errors import InputError
from bayesmev.records.covariates import TIME_TERMS
from bayesmev.risk.counting import COUNTS
from bayesmev.risk.events.parser import parse_expression
from bayesmev.risk.predictive import is_life, label_of
from bayesmev.risk.predictive_levels import read_targets
from bayesmev.workflow.grid.answering import dataset, read_number
from bayesmev.workflow.grid.gridded import Gridded
from bayesmev.workflow.grid.question import Question

Levels = Mapping[str, float | xr.DataArray] | xr.Dataset | None


@dataclass(frozen=True, eq=False)
class Viewed:
    """A grid's cells under some conditions."""

    cells: Gridded
    at: Mapping[str, Any] = field(default_factory=dict)

    @property
    def conditions(self) -> str:
        """What is held, and what is left open."""
        about = self.cells.about
        said = [
            f"{k} {'as mapped' if isinstance(x, xr.DataArray) else x}" for k, x in self.at.items()
        ]
        used = ["trend", *about.covariates] if about.used is None else about.used
        if "trend" in used and "time" not in self.at:
            year = f"the year {about.last_year}" if about.last_year else "the last year"
            said.append(year if about.used else f"{year}, where there is a trend")
        left = [key for key in used if key not in (*self.at, *TIME_TERMS)]
        return "; ".join(said + [f"{', '.join(left)} as in each cell's record"] * bool(left))

    def card(self) -> Card:
        card = self.cells.card()
        return replace(
            card, facts=card.facts | ({"conditions": self.conditions} if self.at else {})
        )

    def ask(
        self,
        method: str,
        arguments: Mapping[str, Any],
        levels: Levels,
        axes: Mapping[str, Any],
        title: str,
        unit: str | None,
        against: "Viewed | None" = None,
    ) -> xr.Dataset:
        if not isinstance(levels, Mapping | None):
            raise InputError(
                "levels must map names in the event to numbers or maps, as in {'high': map}."
            )
        named = {str(k): read_number(x, f"The level {k!r}") for k, x in (levels or {}).items()}
        count, in_years = (
            arguments.get("count"),
            method == "return_period" or arguments.get("years") is not None,
        )
        count = "storms" if count is None else checks.one_of(count, COUNTS, "count")
        said = self.conditions + (
            f", against {against.conditions or 'the usual ones'}" if against else ""
        )
        attrs = {"counts": count * in_years, "conditions": said} | ({"units": unit} if unit else {})
        question = Question(method, arguments, named, self.at, against.at if against else None)
        return dataset(self.cells, question, axes, title, attrs)

    def level(
        self, arguments: dict[str, Any], levels: Levels, against: "Viewed | None" = None
    ) -> xr.Dataset:
        names, years = self.cells.about.names, arguments["years"]
        if arguments["variable"] is None and len(names) > 1:
            raise InputError(f"Name the variable, from {list(names)}.")
        variable = names[0] if arguments["variable"] is None else arguments["variable"]
        parse_expression(variable, names)
        if is_life(years) and arguments.get("probability") is None:
            raise InputError("A level for a design life needs the risk to accept, as probability=.")
        length = years[1] + 1.0 - years[0] if is_life(years) else years
        goals, axes = read_targets(length, arguments.get("probability"))
        title = f"{'return level' if axes else goals[0]} of {variable}"
        for key, words in (("joint_with", "jointly with"), ("given", "given")):
            title += "" if arguments.get(key) is None else f" {words} {label_of(arguments[key])}"
        title = f"Change in the {title}" if against else title[0].upper() + title[1:]
        unit = self.cells.about.units.get(variable)
        return self.ask("return_level", arguments, levels, axes, title, unit, against)
