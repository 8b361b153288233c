"""The classes that users hold are thin fronts, each over one part that does the work."""

from dataclasses import fields
from typing import Generic, Protocol, TypeVar

from bayesmev._core.display import Card, Shown


class Carded(Protocol):
    def card(self) -> Card: ...


PartType = TypeVar("PartType", bound=Carded, covariant=True)
FrontType = TypeVar("FrontType", bound="Front")


class Front(Shown, Generic[PartType]):
    _part: PartType

    def _card(self) -> Card:
        return self._part.card()


def part_of(front: Front[PartType]) -> PartType:
    """The one way from a front to its part."""
    return front._part  # noqa: SLF001


def fronted(kind: type[FrontType], part: Carded, **known: object) -> FrontType:
    """A front for a part. ``known`` presets cached attributes, such as a fit's own sample."""
    front = object.__new__(kind)
    vars(front).update(known, _part=part)
    return front


class Part:
    """Base of the frozen dataclasses. What they have cached is not sent to other processes."""

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
