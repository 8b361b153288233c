"""Immutable objects that show themselves as text and as HTML."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd


def figure(value: float, spread: float = math.inf) -> str:
    """Four figures; or more, where a datum would hide differences as small as ``spread``."""
    hidden = 0 < spread < abs(value) / 100 < math.inf
    digits = min(math.ceil(math.log10(abs(value) / spread)) + 2, 10) if hidden else 4
    whole = math.floor(math.log10(abs(value))) + 1 if 1e4 <= abs(value) < 1e9 else 0
    return f"{value:,.{max(digits - whole, 0)}f}" if whole else f"{value:.{digits}g}"


@dataclass(frozen=True)
class Card:
    """What an object shows: a title, named facts, a table and its warnings."""

    title: str
    facts: dict[str, str] = field(default_factory=dict)
    table: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()
    # The least difference that the table's numbers must show.
    spread: float = math.inf

    def _figure(self, value: float) -> str:
        return figure(value, self.spread)

    def text(self) -> str:
        lines = [self.title, *(f"  {name}: {fact}" for name, fact in self.facts.items())]
        if self.table is not None:
            lines.append(self.table.to_string(float_format=self._figure, max_rows=60))
        return "\n".join([*lines, *(f"Warning: {message}" for message in self.warnings)])

    def html(self) -> str:
        escape = html.escape
        parts = [f"<p><strong>{escape(self.title)}</strong></p>"]
        if self.facts:
            items = (
                f"<li>{escape(name)}: {escape(fact)}</li>" for name, fact in self.facts.items()
            )
            parts.append(f"<ul>{''.join(items)}</ul>")
        if self.table is not None:
            parts.append(self.table.to_html(float_format=self._figure, max_rows=60, border=0))
        parts += [f"<p><strong>Warning:</strong> {escape(text)}</p>" for text in self.warnings]
        return f"<div>{''.join(parts)}</div>"


class Shown:
    """Base of samples, fits and answers: attributes are set once, and ``_card`` is displayed."""

    def _card(self) -> Card:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._card().text()

    def _repr_html_(self) -> str:
        return self._card().html()

    def __setattr__(self, name: str, value: object) -> None:
        if name in self.__dict__ or hasattr(type(self), name):
            self.__delattr__(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; make a new one instead.")


class Summary(pd.DataFrame):
    """A table of parameters that shows the fit's warnings beneath it."""

    def __repr__(self) -> str:
        return self._card().text()

    def _repr_html_(self) -> str:
        return self._card().html()

    def _card(self) -> Card:
        notes = tuple(self.attrs.get("warnings", ()))
        return Card(self.attrs.get("title", "Summary"), {}, pd.DataFrame(self), notes)


def listed(names: Sequence[str], most: int = 8) -> str:
    """Names in a sentence."""
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def supported(value: float, lower: float, upper: float) -> str:
    """A number to the last digit that its interval leaves any doubt about; two at most if wide."""
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else "unbounded"
    width = abs(upper - lower)
    if not value or not width > 0:
        return figure(value)
    first = math.floor(math.log10(abs(value)))
    last = min(math.floor(math.log10(width / 3)), first - 1) if math.isfinite(width) else first - 1
    if lower >= 0 and upper > 30 * lower and first < -2:
        last = first
    rounded = round(value, -last)
    return f"{rounded:,.{max(-last, 0)}f}" if -5 < first < 9 else f"{rounded:.{first - last}e}"
