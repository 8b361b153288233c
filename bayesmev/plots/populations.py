"""The return curves of a record's storm populations."""

import numpy as np
from matplotlib.axes import Axes

from bayesmev._core.errors import InputError, muted
from bayesmev._core.types import Numbers
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.plots.answers import return_level
from bayesmev.plots.style import GREEN, GREY, PURPLE, VERMILION, finish, plain

STYLES = ((GREEN, "-."), (VERMILION, "--"), (PURPLE, ":"), (GREY, (0, (5, 1, 1, 1, 1, 1))))
LEVELS = 24


def populations(
    fit: Fit, variable: str | None = None, years: Numbers | None = None, *, ax: Axes | None = None
) -> Axes:
    """The return curve of each storm population, of their sum with its band, and the record.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> sea = pd.Series(rng.exponential(size=3000), name="sea")
    >>> sea[::500] += 15 * rng.uniform(0.8, 1.6, 6)
    >>> bm.plots.populations(bm.assess(sea, per_year=100, random_seed=1)).get_ylabel()
    'sea'
    """
    predictive = fitted_of(fit).predictive
    if not predictive.populations or predictive.context.population:
        raise InputError("This plot needs an assessment with several populations, and all of them.")
    variable, ax = predictive.named(variable), return_level(fit, variable, years, ax=ax)
    periods, levels = (np.asarray(part) for part in ax.lines[-1].get_data())
    ax.lines[-1].set_label("all storms, 95% band")
    problem, view = predictive.problem(variable, None, None), (ax.get_xlim(), ax.get_ylim())
    grid = np.interp(np.linspace(0, len(levels) - 1, LEVELS), np.arange(len(levels)), levels)
    events = [problem.exceeds(problem.sign * level) for level in grid]
    # The sum is drawn through its median levels, and each population by its share at a level.
    total = np.exp(np.interp(problem.sign * grid, problem.sign * levels, np.log(periods)))
    with muted():
        shares = [predictive.shares(event) for event in events]
    for k, name in enumerate(predictive.populations):
        colour, dashes = STYLES[k % len(STYLES)]
        alone = total / np.maximum([share[name] for share in shares], 1e-9)
        ax.plot(alone, grid, linestyle=dashes, color=colour, label=plain(name), linewidth=1.8)
    ax.set(xlim=view[0], ylim=view[1])
    title = f"Return levels of {variable}, by population"
    return finish(ax, title, ax.get_xlabel(), ax.get_ylabel().replace(r"\$", "$"))
