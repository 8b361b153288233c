"""Parametric dependence, written once against the array namespace.

A new max-stable family is one file here and an entry in ``FAMILIES``; copulas are in ``copulas``.
"""

import operator
from collections.abc import Mapping, Sequence

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.pairs import dim_of_pairs
from bayesmev._core.types import Subsets
from bayesmev.families.asymmetric_logistic import AsymmetricLogistic
from bayesmev.families.base import Family
from bayesmev.families.bernstein import Bernstein
from bayesmev.families.bilogistic import Bilogistic
from bayesmev.families.dirichlet_mixture import DirichletMixture
from bayesmev.families.extremal_skew_t import ExtremalSkewT
from bayesmev.families.extremal_t import ExtremalT
from bayesmev.families.husler_reiss import HuslerReiss
from bayesmev.families.logistic import Logistic
from bayesmev.families.negative_bilogistic import NegativeBilogistic
from bayesmev.families.negative_logistic import NegativeLogistic
from bayesmev.families.nested_logistic import NestedLogistic
from bayesmev.families.pairwise_beta import PairwiseBeta
from bayesmev.families.tilted_dirichlet import TiltedDirichlet

FAMILIES: dict[str, type[Family]] = {
    kind.name: kind
    for kind in (
        Logistic,
        NegativeLogistic,
        AsymmetricLogistic,
        Bilogistic,
        TiltedDirichlet,
        PairwiseBeta,
        HuslerReiss,
        ExtremalT,
        NegativeBilogistic,
        NestedLogistic,
        DirichletMixture,
        ExtremalSkewT,
        Bernstein,
    )
}


def family_class(name: str) -> type[Family]:
    return FAMILIES[checks.one_of(name, FAMILIES, "family")]


def make_family(
    name: str, names: Sequence[str], subsets: Subsets = None, components: int | None = None
) -> Family:
    kind = family_class(name)
    if components and subsets is None:
        return (Bernstein if kind is Bernstein else DirichletMixture)(names, components)
    if subsets is None:
        return kind(names)
    if kind is not AsymmetricLogistic:
        raise InputError(f"subsets= belongs to 'asymmetric_logistic', not to {name!r}.")
    return AsymmetricLogistic(names, subsets)


def family_for(
    name: str,
    lengths: Mapping[str, int | None],
    dim: int | None,
    subsets: Subsets,
    components: int | None = None,
) -> Family:
    """The family of unnamed variables whose dimension ``dim`` or a parameter's length shows."""
    kind = family_class(name)
    if dim is None and kind.dims[0] == kind.dims[1]:
        dim = kind.dims[0]
    if dim is None and subsets is not None:
        try:
            dim = 1 + max(operator.index(j) for subset in subsets for j in subset)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            raise InputError("subsets must be lists of positions, counted from 0.") from None
    if dim is None and kind.sized_by and (length := lengths.get(kind.sized_by[0])) is not None:
        parameter, axis = kind.sized_by
        dim = length if axis == "variable" else dim_of_pairs(length)
        if dim is None:
            raise InputError(
                f"{parameter} has {length} values, but needs one for each pair: 1, 3, 6, 10, ..."
            )
    if dim is None:
        raise InputError(f"The parameters given for {name!r} do not show the dimension; pass dim=.")
    width = len(str(checks.count(dim, "dim", 1, 1000)))
    family = make_family(name, [f"x{j + 1:0{width}}" for j in range(int(dim))], subsets, components)
    expected = [parameter.name for parameter in family.space]
    if set(lengths) != set(expected):
        raise InputError(f"The {name} family takes {expected}, but was given {list(lengths)}.")
    return family
