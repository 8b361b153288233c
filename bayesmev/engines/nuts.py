"""NUTS through nutpie, in coordinates whitened at the posterior mode."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.tape import Program, value_and_gradient
from bayesmev._core.numerics.xp import Values
from bayesmev._core.parallel import in_worker
from bayesmev.distributions.compat import load, native_model
from bayesmev.engines.target import Target

# A gradient cheaper than this costs less than a call through Python, so nutpie calls the kernel
# itself. Larger ones go through Python, which keeps their working memory between calls.
SMALL_WORK = 60_000
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
}


def obstacle() -> str | None:
    """Why this sampler cannot run here, if it cannot."""
    from bayesmev._core.numerics.kernel import kernel

    if kernel() is None:
        return "this machine does not let a program make and run machine code"
    try:
        # Building a model is the only sure test of the private class that it rests on.
        _native(value_and_gradient(lambda z: -xp.total(z * z), 1).program, np.zeros)
    except Exception as error:
        return f"this version of nutpie cannot be driven directly ({error!r})"
    return None


def _native(program: Program, initial_point: Callable[[int], np.ndarray]) -> Any:
    """A nutpie model that calls the kernel itself."""
    from bayesmev._core.numerics.kernel import kernel

    compiled = kernel()
    assert compiled is not None
    addresses = compiled.address("density"), compiled.address("keep")
    return native_model(*addresses, program.table(), program.size, initial_point, program)


class _Whitened:
    """A target in coordinates ``z`` that are about standard normal near its mode."""

    def __init__(self, target: Target) -> None:
        self.target, self.size = target, target.space.size
        self.mode, self.root = target.whitening()
        self.small = target.work + self.size**2 < SMALL_WORK

    def make_density(self) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        objective, centre, root = self.target.objective(), self.mode.point, self.root

        def density(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = objective(centre + root.dot(z))
            # Far out the gradient may overflow; nutpie counts that step as a divergence.
            with np.errstate(invalid="ignore", over="ignore"):
                return value, gradient.dot(root)

        return density

    def initial_point(self, seed: int) -> np.ndarray:
        # Twice as spread as the posterior, so that R-hat can see chains that have not met.
        z, density = 2 * np.random.default_rng(seed).standard_normal(self.size), self.make_density()
        while not density(z)[0] > self.mode.value - 50 - 10 * self.size and np.abs(z).max() > 1e-6:
            z /= 2
        return z

    def for_nutpie(self) -> Any:
        if self.small and not self.target.external and self.target.predictors is None:
            program = self.target.record(lambda z: self.mode.point + xp.total(z * self.root))[0]
            return _native(program, self.initial_point)
        return load("nutpie.compiled_pyfunc").from_pyfunc(
            self.size,
            self.make_density,
            lambda *seeds: lambda z: {"z": z.copy()},
            [np.dtype("float64")],
            [(self.size,)],
            ["z"],
            make_initial_point_fn=self.initial_point,
        )

    def values(self, z: np.ndarray) -> Values:
        return self.target.space.draws(self.mode.point + z.reshape(-1, self.size) @ self.root.T)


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
    whitened = _Whitened(target)
    # The model owns memory that the sampler's threads read, so it must outlive them.
    model = whitened.for_nutpie()
    running = load("nutpie").sample(
        model,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=1 if in_worker.get() or (whitened.small and target.external) else None,
        seed=seed,
        target_accept=target_accept,
        progress_bar=progressbar,
        return_raw_trace=True,
        # Waiting here lets an interrupt through; nutpie itself would return a partial trace.
        blocking=False,
    )
    try:
        trace = running.wait()
    except BaseException:
        running.cancel()
        raise
    z, statistics = _after_tuning(trace, tune)
    return whitened.values(z), statistics


def _after_tuning(trace: Any, tune: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    import pyarrow as pa

    points, reports = (
        [pa.record_batch(chain).slice(tune) for chain in part] for part in trace.get_arrow_trace()
    )
    statistics = {
        ours: np.array([chain[theirs].to_numpy(zero_copy_only=False) for chain in reports])
        for ours, theirs in STATISTICS.items()
    }
    return np.concatenate([chain["z"].flatten().to_numpy() for chain in points]), statistics
