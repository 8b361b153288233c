"""Models of dependence: one file each, and one entry in ``MODELS``."""

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.types import Subsets
from bayesmev.dependence.alone import MarginAlone
from bayesmev.dependence.base import DependenceModel
from bayesmev.dependence.conditional import ConditionalModel
from bayesmev.dependence.family import FamilyModel
from bayesmev.dependence.strings import StringsModel
from bayesmev.extremes.base import Extremes

MODELS: dict[str, type[DependenceModel]] = {
    model.kind: model for model in (MarginAlone, FamilyModel, ConditionalModel, StringsModel)
}


def offered() -> dict[str, type[DependenceModel]]:
    """The models that can be fitted to a sample, by the names that users give them."""
    return {name: model for model in MODELS.values() for name in model.offers}


def make_model(extremes: Extremes, name: str | None, subsets: Subsets = None) -> DependenceModel:
    if len(extremes.names) == 1:
        if name is not None or subsets is not None:
            raise InputError("One variable has no dependence to fit, so leave out the family.")
        return MarginAlone(extremes)
    if name is None:
        raise InputError(
            f"{len(extremes.names)} variables need a family for their dependence, such as "
            "'husler_reiss'. bm.compare ranks them all."
        )
    model = offered()[checks.one_of(name, offered(), "family")]
    if subsets is None:
        return model(extremes, name)
    if model is not FamilyModel:
        raise InputError(f"subsets= belongs to 'asymmetric_logistic', not to {name!r}.")
    return FamilyModel(extremes, name, subsets)
