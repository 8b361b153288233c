"""What a report is asked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, Self

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.types import FilePath
from bayesmev.fits.inference.fitted import Fitted
from bayesmev.risk.events.objects import Asked

Question = Mapping[str, Any]
Texts = Mapping[str, str] | None
LEVEL_KEYS = ("variable", "years", "joint_with", "given", "count", "loss")
LOSS_KEYS, USUAL_YEARS = ("loss", "years", "cost"), [10, 100]
CONTOUR_KEYS = ("variables", "years", "method", "count", "limits", "transform", "response")


@dataclass(frozen=True)
class Asking:
    events: Sequence[Asked] = ()
    levels: Sequence[Question] = ()
    contours: Sequence[Question] = ()
    # What the events' periods count, if not the fit's default.
    count: str | None = None
    losses: Sequence[Question] = ()

    def __bool__(self) -> bool:
        return bool(self.events or self.levels or self.contours or self.losses)

    @classmethod
    def read(
        cls,
        events: Sequence[Asked],
        levels: Sequence[Question],
        contours: Sequence[Question],
        losses: Sequence[Question | str],
    ) -> Self:
        listed = losses if isinstance(losses, list | tuple) else [losses]
        each = [one if isinstance(one, Mapping) else {"loss": one} for one in listed]
        each = [{"years": USUAL_YEARS, **one} for one in each]
        return cls(
            checks.listed(events),
            _questions(levels, LEVEL_KEYS, "levels", "{'variable': 'wave', 'years': [10, 100]}"),
            _questions(
                contours, CONTOUR_KEYS, "contours", "{'variables': ['Hs', 'Tz'], 'years': 20}"
            ),
            losses=_questions(each, LOSS_KEYS, "losses", "{'loss': 'max(Hs - 6, 0)'}"),
        )


def _questions(given: Any, keys: tuple[str, ...], what: str, example: str) -> list[Question]:
    given = [given] if isinstance(given, Mapping) else given
    if not isinstance(given, list | tuple) or not all(
        isinstance(request, Mapping) and set(keys[:2]) <= set(request) for request in given
    ):
        raise InputError(
            f"{what} must be a list such as [{example}], each with {keys[0]!r} and {keys[1]!r}."
        )
    for key in (key for request in given for key in request):
        checks.one_of(
            key, keys, f"argument of a {what.removesuffix('es' if what == 'losses' else 's')}"
        )
    return list(given)


@dataclass(frozen=True)
class Lettering:
    """The report's title, and what it calls the variables."""

    title: str | None = None
    names: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, title: str | None, names: Texts, units: Texts, variables: Sequence[str]) -> Self:
        return cls(title, _texts(names, variables, "names"), _texts(units, variables, "units"))


def _texts(given: Texts, variables: Sequence[str], what: str) -> dict[str, str]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(x, str) for x in given.values()):
        raise InputError(
            f"{what} must map variables to text, such as {{{variables[0]!r}: ...}}, not "
            f"{checks.shown(given)}."
        )
    return {checks.columns([key], variables)[0]: text.strip() for key, text in given.items()}


class PageWriter(Protocol):
    """Writes a fit's report. Fits declare it, and ``workflow``, which has the plots, gives it."""

    def __call__(
        self,
        fit: Fitted,
        path: FilePath,
        asking: Asking,
        lettering: Lettering,
        progressbar: bool,
        **evidence: Any,
    ) -> Path: ...
