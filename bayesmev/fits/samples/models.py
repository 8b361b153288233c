"""The model that a user's arguments ask of a sample."""

from bayesmev._core.types import Data, Subsets
from bayesmev.dependence import make_model
from bayesmev.dependence.base import DependenceModel
from bayesmev.families.graphs import Graph
from bayesmev.fits.samples.base import Sample, extremes_of, require_covariates_used


def model_of(
    sample: Sample,
    family: str | None,
    subsets: Subsets = None,
    components: int | None = None,
    graph: Graph = None,
    dependence: str | None = None,
    sites: Data | None = None,
) -> DependenceModel:
    model = make_model(extremes_of(sample), family, subsets, components, graph, dependence, sites)
    require_covariates_used(sample, model.terms)
    return model
