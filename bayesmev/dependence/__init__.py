"""How variables are extreme together: a folder for each model, and an entry in ``MODELS``.

The files beside the folders are what models share, such as censored rows.
"""

from dataclasses import replace

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.types import Data, Subsets
from bayesmev.dependence.base import DependenceModel
from bayesmev.dependence.clusters.model import StringsModel
from bayesmev.dependence.conditional.model import ConditionalModel
from bayesmev.dependence.conditional_copula.model import ConditionalCopulaModel
from bayesmev.dependence.copula.model import CopulaModel
from bayesmev.dependence.extremes import Extremes
from bayesmev.dependence.grouped.model import GroupedModel
from bayesmev.dependence.max_stable.angles import GivenAngles
from bayesmev.dependence.max_stable.graph import GraphModel, graph_model
from bayesmev.dependence.max_stable.mixture import MOST_COMPONENTS, MixtureModel
from bayesmev.dependence.max_stable.model import FamilyModel
from bayesmev.dependence.max_stable.polynomial import PolynomialModel
from bayesmev.dependence.single import MarginAlone
from bayesmev.dependence.spatial.model import SitesModel, sites_model
from bayesmev.dependence.varying.model import VaryingModel
from bayesmev.dependence.varying.terms import read_terms
from bayesmev.families.graphs import Graph
from bayesmev.records.covariates import with_covariates

MODELS: dict[str, type[DependenceModel]] = {
    model.kind: model
    for model in (
        MarginAlone,
        FamilyModel,
        MixtureModel,
        PolynomialModel,
        GraphModel,
        SitesModel,
        CopulaModel,
        ConditionalModel,
        StringsModel,
        GroupedModel,
        ConditionalCopulaModel,
        VaryingModel,
    )
}


def offered() -> dict[str, type[DependenceModel]]:
    """The models that can be fitted to a sample, by the names that users give them."""
    return {name: model for model in MODELS.values() for name in model.offers}


def make_model(
    extremes: Extremes,
    name: str | None,
    subsets: Subsets = None,
    components: int | None = None,
    graph: Graph = None,
    dependence: str | None = None,
    sites: Data | None = None,
) -> DependenceModel:
    if isinstance(name, str) and name == "brown_resnick" and len(extremes.names) > 1:
        others = {"subsets": subsets, "components": components, "graph": graph}
        for option, value in (others | {"dependence": dependence}).items():
            if value is not None:
                raise InputError(f"{option}= cannot be used with 'brown_resnick'.")
        return sites_model(extremes, sites)
    if sites is not None:
        raise InputError("sites= belongs to 'brown_resnick', for two or more variables.")
    if dependence is None:
        return _plain_model(extremes, name, subsets, components, graph)
    if len(extremes.names) == 1:
        raise InputError("One variable has no dependence to fit, so leave out dependence=.")
    if isinstance(extremes, GivenAngles):
        raise InputError(
            "dependence= cannot be used with bare angles, which have no covariates. Give the rows "
            "and their covariates= to bm.RadialExcesses."
        )
    extremes = replace(extremes, record=with_covariates(extremes.record, None))
    plain = _plain_model(extremes, name, subsets, components, graph)
    plain.likelihood(False)
    terms = read_terms(dependence, extremes.record)
    return VaryingModel.of(plain, terms) if terms else plain


def _plain_model(
    extremes: Extremes, name: str | None, subsets: Subsets, components: int | None, graph: Graph
) -> DependenceModel:
    if len(extremes.names) == 1:
        if any(given is not None for given in (name, subsets, components, graph)):
            raise InputError("One variable has no dependence to fit, so leave out the family.")
        return MarginAlone(extremes)
    if name is None:
        raise InputError(
            f"{len(extremes.names)} variables need a family for their dependence, such as "
            "'husler_reiss'. bm.compare ranks them all."
        )
    model = offered()[checks.one_of(name, offered(), "family")]
    for option, value, owners in (
        ("subsets", subsets, ["asymmetric_logistic"]),
        ("components", components, ["dirichlet_mixture", "bernstein"]),
        ("graph", graph, ["husler_reiss"]),
    ):
        if value is not None and name not in owners:
            listed = " and ".join(map(repr, owners))
            raise InputError(f"{option}= belongs to {listed}, not to {name!r}.")
    if graph is not None:
        return graph_model(extremes, name, graph)
    if components is not None:
        size = checks.count(components, "components", 1, 3 * MOST_COMPONENTS)
        sized = PolynomialModel if model is PolynomialModel else MixtureModel
        return sized(extremes, name, components=size)
    return model(extremes, name) if subsets is None else FamilyModel(extremes, name, subsets)
