"""The semiparametric bootstrap of Heffernan and Tawn (2004, section 5.4)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.parallel import run_all
from bayesmev.conditional import working
from bayesmev.conditional.sample import ConditionalSample, fit_regressions, padded
from bayesmev.inference.resampling import successes
from bayesmev.numerics.xp import Values

# Refits are made in groups, so that their regressions are solved together.
GROUP = 50


def resampled(sample: ConditionalSample, rng: np.random.Generator) -> ConditionalSample:
    """Resample the rows, then replace each margin by ordered draws from its fitted law."""
    table = sample._table
    values = table.values[rng.integers(sample.n_rows, size=sample.n_rows)]
    for column, margin in zip(values.T, sample.margins._each.values(), strict=True):
        seen = np.flatnonzero(~np.isnan(column))
        order = seen[np.argsort(-margin.sign * column[seen], kind="stable")]
        column[order] = margin.sign * margin.level(np.sort(rng.exponential(size=len(seen))))
    return sample._remade(
        replace(table, values=values, index=pd.RangeIndex(len(values))), screen=False
    )


@dataclass(frozen=True)
class _Group:
    sample: ConditionalSample

    def __call__(self, seeds: list[tuple[int, int]]) -> list:
        samples, failures = [], []
        for seed in seeds:
            try:
                samples.append(resampled(self.sample, np.random.default_rng(seed)))
            except InputError as error:
                failures.append(error)
        found = fit_regressions(samples) if samples else {}
        refits = [
            {
                **again.margins._values,
                **{key: found[key][s] for key in working.COEFFICIENTS},
                "rows": [again._rows_given(name) for name in again.given],
            }
            for s, again in enumerate(samples)
        ]
        return refits + failures


def bootstrap(
    sample: ConditionalSample, n: Any, random_seed: Any, executor: Any, progressbar: bool
) -> tuple[Values, list[str]]:
    n, seed = checks.count(n, "n", 2, 10**6), checks.seed_integer(random_seed)
    groups = [
        [(seed, index) for index in range(start, min(start + GROUP, n))]
        for start in range(0, n, GROUP)
    ]
    done = run_all(
        _Group(sample), groups, executor=executor, label="Bootstrap", progressbar=progressbar
    )
    found, notes = successes([refit for group in done for refit in group])
    rows, sizes = padded([table for refit in found for table in refit.pop("rows")])
    draws = {key: np.array([refit[key] for refit in found]) for key in found[0]}
    shape = (len(found), len(sample.given))
    return {
        **draws,
        "rows": rows.reshape(*shape, *rows.shape[1:]),
        "sizes": sizes.reshape(shape),
    }, notes
