"""NUTS through ``pm.sample``, on the PyMC model itself."""

import numpy as np

from bayesmev._core.numerics.xp import Values
from bayesmev.distributions import compat
from bayesmev.engines.nuts import STATISTICS
from bayesmev.engines.target import Target


def sample(
    target: Target,
    *,
    draws: int,
    tune: int,
    chains: int,
    target_accept: float,
    seed: int,
    progressbar: bool,
) -> tuple[Values, dict[str, np.ndarray]]:
    """Draws of the parameters, chain after chain on one axis, and the sampler's statistics."""
    from bayesmev._core.numerics.kernel import kernel

    with compat.quiet_pymc(machine_code=kernel() is not None) as pm, np.errstate(all="ignore"):
        idata = pm.sample(
            draws,
            tune=tune,
            chains=chains,
            # No pool of processes that the caller did not ask for.
            cores=1,
            target_accept=target_accept,
            nuts_sampler="pymc",
            initvals=target.space.values(target.starts()[0]),
            random_seed=seed,
            progressbar=progressbar,
            compute_convergence_checks=False,
            model=target.model(),
        )
    by_chain = {q.name: idata["posterior"][q.name].values for q in target.space}
    return (
        {name: value.reshape(-1, *value.shape[2:]) for name, value in by_chain.items()},
        {name: idata["sample_stats"][name].values for name in STATISTICS},
    )
