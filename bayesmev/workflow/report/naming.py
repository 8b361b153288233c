"""The variables under the names and units that a report is to show."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from matplotlib.axes import Axes

from bayesmev.fits.reporting import Lettering
from bayesmev.plots.fonts import use_fitting_fonts
from bayesmev.plots.style import plain
from bayesmev.records.record import Record


@dataclass(frozen=True)
class Naming:
    names: Mapping[str, str]
    units: Mapping[str, str]
    # What the plots call each variable.
    on_axes: Mapping[str, str]

    @classmethod
    def of(cls, lettering: Lettering, record: Record) -> Self:
        names = {name: lettering.names.get(name) or name for name in record.names}
        on_axes = {name: record.label(name) for name in record.names}
        return cls(names, {**record.units, **lettering.units}, on_axes)

    def unit(self, name: str) -> str:
        """With the space before it."""
        return f" {self.units.get(name) or ''}".rstrip()

    def label(self, name: str) -> str:
        return self.names[name] + f" ({self.units.get(name)})" * bool(self.units.get(name))

    @property
    def _any(self) -> str:
        longest_first = sorted(self.names, key=len, reverse=True)
        return "|".join(map(re.escape, longest_first))

    def event(self, text: str) -> str:
        """In the events' own language, where a word can only be a variable."""
        name = rf"(?<![\w.])`?({self._any})`?(?![\w(])"
        alone = rf"(?:^|(?<=and )|(?<=or )|(?<=not )|(?<=, )|(?<=\()){name}( ?[<>]=? ?[-+.\de]+)"

        def shown(found: re.Match) -> str:
            if found[1] is None:
                return self.names[found[3]]
            return self.names[found[1]] + found[2] + self.unit(found[1])

        return re.sub(rf"{alone}(?=$| and | or |[,)])|{name}", shown, text)

    def prose(self, text: str) -> str:
        """A name that is also a plain word, such as "level", is replaced only in quotes."""

        def shown(found: re.Match) -> str:
            name, wordlike = found[2], re.fullmatch("[a-z]+|[AI]", found[2])
            in_code = text[found.end() : found.end() + 1] == ":" and found[1]
            if self.names[name] == name or in_code or (wordlike and not found[1]):
                return found[0]
            return self.names[name]

        return re.sub(rf"(?<![\w'])('?)({self._any})\1(?![\w=])", shown, text)

    def relabel(self, ax: Axes) -> None:
        for label in (ax.xaxis.label, ax.yaxis.label):
            text = label.get_text().replace("\n", " ").replace(r"\$", "$")
            name = next((n for n in self.names if text in (n, self.on_axes[n])), None)
            label.set_text(plain(self.label(name) if name else self.prose(text), 40))
        if any(name != shown for name, shown in self.names.items()):
            title = ax.get_title("left").replace("\n", " ").replace(r"\$", "$")
            first, colon, event = title.partition(": ")
            start, joined, rest = first.partition(" of ")
            title = self.event(first) if not joined else f"{start} of {self.event(rest)}"
            ax.set_title(plain(title + colon + self.event(event)), loc="left", fontsize=11)
            ticks = [tick.get_text().replace("\n", " ") for tick in ax.get_yticklabels()]
            if any(re.search(self._any, tick) for tick in ticks) and any(" " in t for t in ticks):
                ax.set_yticks(ax.get_yticks(), [plain(self.event(tick), 64) for tick in ticks])
        use_fitting_fonts(ax)
