"""Formula text, parsed against a whitelist and never evaluated."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.types import Formula
from bayesmev.records.covariates import TIME_TERMS

MOST_CHARACTERS, MOST_HARMONICS, HARMONICS = 5000, 12, 2
NAME = r"(?:[^\W\d]\w*|`[^`]*`)"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
PART = re.compile(
    rf"\s*(?:(?P<wave>season|daily)\s*\(\s*(?P<count>[0-9]{{1,4}})\s*\)"
    rf"|s\s*\(\s*(?P<smooth>{NAME})\s*\)"
    rf"|cyclic\s*\(\s*(?P<cyclic>{NAME})\s*,\s*(?P<period>{NUMBER})\s*\)"
    rf"|(?P<column>{NAME})|(?P<one>1))\s*(?P<then>[+:]|\Z)"
)
# The parameters that a formula can be given for. A tail's location is its threshold.
PARAMETERS = {"loc": "loc", "threshold": "loc", "rate": "loc", "scale": "scale", "shape": "shape"}
# The whole law is multiplied by the exponential of these terms (Philip et al. 2020).
SCALING = "scaling"


class Part(NamedTuple):
    """``number`` counts the harmonics, or is the period of a cyclic term."""

    kind: str
    column: str
    number: float = 0.0

    def __str__(self) -> str:
        name = self.column if self.column.isidentifier() else f"`{self.column}`"
        if self.kind == "harmonics":
            return name + f"({self.number:g})" * (self.number != HARMONICS)
        return {"smooth": f"s({name})", "cyclic": f"cyclic({name}, {self.number:g})"}.get(
            self.kind, name
        )


# A product of parts.
Term = tuple[Part, ...]
Terms = tuple[Term, ...]


def written(terms: Terms) -> str:
    return " + ".join(":".join(map(str, term)) for term in terms)


def parse(text: object, known: Collection[str]) -> Terms:
    if not isinstance(text, str) or len(text) > MOST_CHARACTERS:
        raise InputError(
            f"A formula must be text of up to {MOST_CHARACTERS:,} characters, such as "
            f"'season + trend', not {checks.shown(text)}."
        )
    terms: list[list[Part]] = [[]]
    position, then = 0, "+"
    while then:
        if not (found := PART.match(text, position)):
            raise InputError(
                f"The formula does not parse at character {position + 1}, "
                f"{checks.shown(text[position:])}. Join trend, season, season(n), daily, a column, "
                "s(column) or cyclic(column, period) by + or :, with awkward names in backticks."
            )
        terms[-1] += [] if found["one"] else [_part(found, known)]
        position, then = found.end(), found["then"]
        terms += [[]] * (then == "+")
    return tuple(dict.fromkeys(tuple(term) for term in terms if term))


def _part(found: re.Match, known: Collection[str]) -> Part:
    name = (found["wave"] or found["smooth"] or found["cyclic"] or found["column"]).strip("`")
    if name in TIME_TERMS and name not in known:
        raise InputError(
            f"The term {name!r} needs rows whose times show it. Give the data a time index"
            f"{', an index of years, or per_year=' * (name == 'trend')}, or leave it out."
        )
    if name not in known and set(known) <= set(TIME_TERMS):
        raise InputError(f"Unknown covariate {name!r}: pass a table that has it as covariates=.")
    name = checks.one_of(name, known, "covariate")
    if found["smooth"] or found["cyclic"]:
        period = checks.number(float(found["period"]), "A period", 0) if found["cyclic"] else 0.0
        period = period or float(name in ("season", "daily"))
        return Part("cyclic" if period else "smooth", name, period)
    if name in ("season", "daily"):
        count = checks.count(
            int(found["count"] or HARMONICS), "The number of harmonics", 1, MOST_HARMONICS
        )
        return Part("harmonics", name, count)
    return Part("plain", name)


def columns_in(terms: Mapping[str, Mapping[str, Terms]]) -> list[str]:
    """The covariates and time terms that some variable's formula names."""
    every = (
        term for each in terms.values() for of_parameter in each.values() for term in of_parameter
    )
    return list(dict.fromkeys(part.column for term in every for part in term))


def require_used(terms: Mapping[str, Mapping[str, Terms]]) -> None:
    if set(columns_in(terms)) <= set(TIME_TERMS):
        raise InputError("The formula names none of covariates=. Name one, or leave them out.")


def read_formula(
    formula: Formula, names: tuple[str, ...], known: Collection[str]
) -> dict[str, dict[str, Terms]]:
    """The terms of each variable's parameters, from text or a mapping by column or by parameter."""

    keys = PARAMETERS | {SCALING: SCALING}

    def by_parameter(given: object) -> dict[str, Terms]:
        if not isinstance(given, Mapping):
            given = {} if given is None else {"loc": given, "scale": given}
        found = {
            keys[checks.one_of(key, keys, "parameter")]: parse(text, known)
            for key, text in given.items()
            if text is not None
        }
        found = {key: terms for key, terms in found.items() if terms}
        if SCALING in found and len(found) > 1:
            raise InputError(
                "'scaling' moves the location and the scale together, and keeps the shape. Put all "
                "of that variable's terms in it, or use 'loc' and 'scale' instead."
            )
        return found

    if not isinstance(formula, Mapping) or (set(formula) <= set(keys) - set(names)):
        return dict.fromkeys(names, by_parameter(formula))
    given = dict(zip(checks.columns(list(formula), names), formula.values(), strict=True))
    return {name: by_parameter(given.get(name)) for name in names}


def names_column(options: Iterable[object], name: str) -> bool:
    """Whether the text of some options, such as a formula, has this name. Keys do not count."""
    pattern = re.compile(rf"(?<!\w){re.escape(name)}(?!\w|\s*\()")
    return any(
        names_column(each.values(), name)
        if isinstance(each, Mapping)
        else isinstance(each, str) and each != "auto" and bool(pattern.search(each))
        for each in options
    )
