"""A posterior density: as a PyMC model, which defines it, and on a tape, which samples it fast.

Both are built from the same declarations and formulas, and tests hold them equal.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.optimise import Objective, Optimum, maximise
from bayesmev._core.numerics.parameters import Parameter, Space
from bayesmev._core.numerics.tape import Program, Replay, Tape
from bayesmev._core.numerics.xp import Array, Values
from bayesmev._core.types import Priors


def read_priors(priors: Priors, known: list[str]) -> dict[str, Any]:
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError(
            f"priors must be a mapping such as {{{known[0]!r}: pm.LogNormal.dist(0, 1)}}, "
            f"not {checks.shown(priors)}."
        )
    return {
        checks.one_of(name, known, "parameter"): prior for name, prior in (priors or {}).items()
    }


def with_priors(space: Space, priors: Mapping[str, Any]) -> Space:
    if not any(q.name in priors for q in space):
        return space
    from bayesmev.distributions.priors import with_user_prior

    return Space([with_user_prior(q, priors[q.name]) if q.name in priors else q for q in space])


@dataclass(frozen=True, eq=False)
class Target:
    space: Space
    loglik: Callable[[Values], Array]
    guesses: list[Values]
    # Adds the data to the PyMC model; without it the likelihood is a potential.
    observe: Callable[[Values], None] | None = None
    # From the sampled parameters to those at which the likelihood is taken.
    unadjusted: Callable[[Values], Values] = dict
    # A much cheaper log-likelihood that is close to `loglik`, if there is one.
    approximate: Callable[[Values], Array] | None = None
    # Makes so many independent draws, or returns None if a sampler is needed after all.
    direct: Callable[[int, np.random.Generator], Values | None] | None = None
    # Takes the coordinates to `changes`, which the likelihood then need not work out on the tape.
    predictors: np.ndarray | None = None
    # What to judge convergence on, as (draw, entry), if not the parameters themselves.
    watched: Callable[[Values], xr.DataArray] | None = None
    # Slopes in the unconstrained coordinates, added to the log density.
    tilt: np.ndarray | None = None
    # What follows the parameters' names in a warning, and which of the seed's streams it takes.
    label: str = ""
    stream: int = 0

    @property
    def external(self) -> list[Parameter]:
        """The parameters whose priors only PyMC can evaluate."""
        return [q for q in self.space if q.prior.external]

    @property
    def _linear(self) -> np.ndarray | None:
        return None if self.external else self.predictors

    def record(self, coordinates: Callable[[Array], Array]) -> tuple[Program, Values]:
        """The density, less any external priors, at a function of the tape's inputs."""
        size, linear = self.space.size, self._linear
        tape = Tape(size + (0 if linear is None else len(linear)))
        values, density = self.space.forward(u := coordinates(tape.inputs[:size]))
        values |= {} if linear is None else {"changes": tape.inputs[size:]}
        if self.tilt is not None:
            density = density + xp.total(u * self.tilt)
        for q in self.space:
            if not q.prior.external:
                density = density + q.prior.logpdf(q.vector(values[q.name]))
        return Program(tape, density + self.loglik(self.unadjusted(values))), values

    @cached_property
    def _recorded(self) -> tuple[Program, np.ndarray, Any]:
        (program, values), external = self.record(lambda u: u), self.external
        if not external:
            return program, np.empty(0), None
        from bayesmev.distributions.priors import compile_priors

        slots = xp.concatenate([q.vector(values[q.name]) for q in external]).slots
        return program, slots, compile_priors(external)

    @property
    def work(self) -> int:
        """Roughly the operations in one gradient."""
        return len(self._recorded[0].operands)

    def objective(self) -> Objective:
        """The log density and its gradient, with working memory for one thread."""
        program, slots, user_priors = self._recorded
        replay = Replay(program)
        if (linear := self._linear) is not None:

            def through_predictors(point: np.ndarray) -> tuple[float, np.ndarray]:
                value, gradient = replay(np.concatenate([point, linear.dot(point)]))
                return value, gradient[: len(point)] + gradient[len(point) :].dot(linear)

            return through_predictors
        if user_priors is None:
            return replay

        def with_user_priors(point: np.ndarray) -> tuple[float, np.ndarray]:
            value = replay.forward(point)
            prior, slope = user_priors(replay.values[slots])
            replay.adjoints[slots] += slope
            return value + float(prior), replay.backward()

        return with_user_priors

    def density(self) -> Callable[[np.ndarray], float]:
        """The log density alone."""
        if self.external:
            objective = self.objective()
            return lambda u: objective(u)[0]
        value, linear = Replay(self._recorded[0]).value, self._linear
        return value if linear is None else lambda u: value(np.concatenate([u, linear.dot(u)]))

    def starts(self) -> list[np.ndarray]:
        """The guesses, and for users' priors some points where those have mass."""
        external = self.external
        guesses, rng = list(self.guesses), np.random.default_rng(0)
        if external:
            draws = {q.name: q.natural(q.prior.draw(rng, (200, q.size))) for q in external}
            middle = {name: np.median(values, axis=0) for name, values in draws.items()}
            guesses += [{**guesses[0], name: np.asarray(value)} for name, value in middle.items()]
            guesses.append({**guesses[0], **{name: np.asarray(v) for name, v in middle.items()}})
        with np.errstate(all="ignore"):
            points = [
                np.nan_to_num(self.space.inverse(guess), posinf=3, neginf=-3) for guess in guesses
            ]
        objective = self.objective()
        points = [point for point in points if np.isfinite(objective(point)[0])]
        if not points:
            raise InputError(
                "The posterior is zero at every starting value. If you gave priors, check that "
                "they allow a valid value of every parameter."
            )
        return points

    @property
    def cheapest(self) -> Self:
        return replace(self, loglik=self.approximate or self.loglik, approximate=None)

    def whitening(self) -> tuple[Optimum, np.ndarray]:
        """About the mode, and a matrix that takes standard normals to the spread around it."""
        unbounded = np.tile([-np.inf, np.inf], (self.space.size, 1))
        # These only set a sampler's coordinates, so an unfinished search costs speed alone.
        mode, _ = maximise(self.objective(), self.starts(), unbounded, 3, 1).with_status()
        spectrum, axes = np.linalg.eigh(mode.curvature)
        return mode, axes / np.sqrt(np.clip(np.abs(spectrum), 0.2, 1e12))

    def model(self, within: Any = None, name: str = "likelihood") -> Any:
        """A new PyMC model, or one with these variables added."""
        from bayesmev.distributions.priors import add_priors, pm

        with pm.Model() if within is None else within as model:
            variables = add_priors(model, self.space, self.guesses[0])
            if self.observe is None:
                pm.Potential(name, self.loglik(self.unadjusted(variables)))
            else:
                self.observe(variables)
        return model
