"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import copy
import logging
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import MISSING, dataclass, fields
from functools import cache
from importlib import import_module
from importlib.metadata import version
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from bayesmev._core.errors import InputError

_importing, _sampling = threading.RLock(), threading.Lock()


def load(name: str) -> Any:
    """Import a package that pulls in ArviZ, without the old one's notice about the new."""
    with _importing, warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        return import_module(name)


@contextmanager
def quiet_pymc(machine_code: bool) -> Iterator[ModuleType]:
    """PyMC without its log, and without Numba where that could not run."""
    try:
        pm, logger = load("pymc"), logging.getLogger("pymc")
    except OSError as error:
        raise InputError(
            f"PyMC cannot be imported ({error}). Where machine code may not be run, ArviZ 0.23 "
            "fails on finding Numba. Uninstall Numba, or use Python 3.12 or later."
        ) from error
    flags = {} if machine_code else {"linker": "cvm" if load("pytensor").config.cxx else "vm"}
    # PyTensor's configuration and compiler are shared by all threads.
    with _sampling, load("pytensor").config.change_flags(**flags):
        level = logger.level
        logger.setLevel(logging.CRITICAL)
        try:
            yield pm
        finally:
            logger.setLevel(level)


@cache
def is_new() -> bool:
    return int(version("arviz").split(".")[0]) >= 1


def gradient_method() -> str:
    """The method through which a custom PyTensor operation gives its gradient."""
    return "pullback" if is_new() else "L_op"


def native_model(
    density: int, keep: int, table: np.ndarray, size: int, start: Any, owner: Any
) -> Any:
    """A nutpie model from the addresses of two C functions. It keeps ``owner`` alive."""
    kind = load("nutpie").compile_pymc.CompiledPyMCModel
    # The fields that only a PyMC model needs differ between nutpie's versions.
    required = (
        f.name for f in fields(kind) if f.default is MISSING and f.default_factory is MISSING
    )
    converted = {
        "compiled_logp_func": SimpleNamespace(address=density),
        "compiled_expand_func": SimpleNamespace(address=keep),
        "initial_point_func": start,
        "user_data": table,
        "n_expanded": size,
        "shape_info": (["z"], None, [(size,)]),
        "logp_func": owner,
        "_n_dim": size,
        "_shapes": {"z": (size,)},
    }
    model = kind(**{**{name: {} for name in required}, **converted})
    # nutpie would do this when sampling starts; a class that has changed should fail here instead.
    model._make_model(np.zeros(size))  # noqa: SLF001
    return model


def random_variable(op: Any, *params: Any, **options: Any) -> Any:
    """Call a random operation, which in PyTensor 3 wants an explicit generator."""
    if not is_new():
        return op(*params, **options)
    if options.get("rng") is None:
        options["rng"] = import_module("pytensor.tensor.random").shared_rng(seed=None)
    return op(*params, return_next_rng=True, **options)[1]


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """An ArviZ container, with numbered chains and draws."""
    groups = {
        name: group.assign_coords(
            {d: np.arange(group.sizes[d]) for d in ("chain", "draw") if d in group.dims}
        )
        for name, group in groups.items()
    }
    if not is_new():
        return load("arviz").InferenceData(**groups)
    return _Tree.from_dict({name: _by_series(group) for name, group in groups.items()})


def _by_series(group: xr.Dataset) -> xr.Dataset:
    """ArviZ 1 makes its own dimension called ``variable``, so ours becomes a second index."""
    if "variable" not in group.dims:
        return group
    labels = ("series", group["variable"].values)
    return group.rename(variable="series").assign_coords(variable=labels).set_xindex("variable")


class _Tree(xr.DataTree):
    """A tree selects by dimensions alone, where its arrays select by any index."""

    __slots__ = ()

    def sel(self, indexers: Any = None, *options: Any, **more: Any) -> Any:
        def renamed(labels: Mapping) -> dict:
            return {"series" if key == "variable" else key: at for key, at in labels.items()}

        return super().sel(indexers and renamed(indexers), *options, **renamed(more))


@dataclass(frozen=True)
class PointwiseLoo:
    elpd: np.ndarray
    pareto_k: np.ndarray
    good_k: float
    native: Any


# ArviZ 1 fits a tail to a fifth of the draws, and needs five.
LEAST_LOO_DRAWS = 25


def pointwise_loo(idata: Any) -> PointwiseLoo:
    terms = next(iter(idata["log_likelihood"].data_vars.values())).values
    if is_new() and terms[..., 0].size < LEAST_LOO_DRAWS:
        raise InputError(f"LOO needs at least {LEAST_LOO_DRAWS} draws in all; raise draws=.")
    with warnings.catch_warnings():
        # The Pareto diagnostics are returned, and reported in our own words.
        warnings.simplefilter("ignore")
        result = load("arviz").loo(idata, pointwise=True)
    elpd = result.elpd_i if is_new() else result.loo_i
    # A term that is the same in every draw has no tail to fit, and needs none.
    pareto_k = np.where(np.ptp(terms, axis=(0, 1)) > 1e-10, result.pareto_k.values, 0.0)
    # Where no tail could be fitted at all, nothing vouches for the estimate.
    pareto_k = np.where(np.isnan(pareto_k).all(), np.inf, pareto_k)
    return PointwiseLoo(elpd.values, pareto_k, float(result.good_k), result)


def stacking_weights(results: Mapping[str, PointwiseLoo], counts: np.ndarray) -> dict[str, float]:
    """ArviZ's stacking weights, with each distinct observation repeated as often as it occurs."""
    if len(results) == 1:
        return dict.fromkeys(results, 1.0)
    best, expanded = np.max([result.elpd for result in results.values()], axis=0), {}
    for name, result in results.items():
        # Weights depend only on differences, and centring keeps the exponentials in range.
        elpd = xr.DataArray(np.repeat(np.maximum(result.elpd - best, -600), counts.astype(int)))
        fields = {"elpd": float(elpd.sum()), "elpd_i": elpd}
        native = expanded[name] = copy.copy(result.native)
        if is_new():
            vars(native).update(fields, n_data_points=elpd.size, pareto_k=0 * elpd)
        else:
            native["elpd_loo"], native["loo_i"] = fields.values()
            native["n_data_points"] = elpd.size
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = {"round_to": "none"} if is_new() else {}
        weights = load("arviz").compare(expanded, method="stacking", **options)["weight"]
    weights = weights.astype(float).clip(lower=0)
    return (weights / weights.sum()).to_dict()
