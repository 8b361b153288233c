"""Copulas, whose dependence may fade: one class each, and one entry in ``COPULAS``."""

from bayesmev.families.copulas.base import Copula
from bayesmev.families.copulas.elliptical import Gaussian, Student
from bayesmev.families.copulas.inverted import InvertedHuslerReiss, InvertedLogistic

COPULAS: dict[str, type[Copula]] = {
    kind.name: kind for kind in (Gaussian, Student, InvertedLogistic, InvertedHuslerReiss)
}
