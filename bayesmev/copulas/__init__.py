"""Copulas, whose dependence may fade: one class each, and one entry in ``COPULAS``."""

from bayesmev.copulas.base import Copula
from bayesmev.copulas.elliptical import Gaussian, Student
from bayesmev.copulas.inverted import InvertedHuslerReiss, InvertedLogistic

COPULAS: dict[str, type[Copula]] = {
    kind.name: kind for kind in (Gaussian, Student, InvertedLogistic, InvertedHuslerReiss)
}
