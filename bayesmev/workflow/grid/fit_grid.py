"""The one call, for every cell of a grid."""

import uuid
from typing import Any

import numpy as np
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError, announce
from bayesmev._core.parts import fronted
from bayesmev._core.types import Columns, Data, Executor, FilePath
from bayesmev.margins.formulas.text import columns_in, names_column, read_formula
from bayesmev.records.covariates import TIME_TERMS, has_calendar, lacking_covariates
from bayesmev.records.frames import gathered
from bayesmev.workflow.assess.reading import Reading
from bayesmev.workflow.grid import storing
from bayesmev.workflow.grid.fitting import Fitter
from bayesmev.workflow.grid.grid import Grid
from bayesmev.workflow.grid.gridded import MOST_ALONE, MOST_TOGETHER, About, Gridded
from bayesmev.workflow.grid.layout import Layout
from bayesmev.workflow.grid.maxima.design import Design
from bayesmev.workflow.grid.options import checked, mentions, read_options, require_named, stand_in
from bayesmev.workflow.grid.viewed import Viewed

# The rows of the cells that a block of maxima is sized for.
USUAL_ROWS = 100


def fit_grid(
    data: xr.Dataset | xr.DataArray,
    columns: Columns = None,
    *,
    dim: str | None = None,
    members: str | None = None,
    covariates: Data | None = None,
    store: FilePath | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    executor: Executor | None = None,
    **options: Any,
) -> Grid:
    """Assess every cell of a grid, each by itself, as :func:`assess` would.

    One variable's annual maxima are fitted many cells at a time, by adaptive importance sampling
    (Oh and Berger 1992). A cell whose weights are poor goes to :func:`assess`, and so to NUTS. Data
    that Dask holds give a lazy grid, which is fitted when it is saved or an answer is computed.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Maxima or daily rows, in any calendar. Every dimension but time and members makes cells.
    columns : list of str, optional
        The variables; by default all that vary in time and between cells, and that no option names.
    dim : str, optional
        The dimension of time; by default the one that holds dates, or is called time or year.
    members : str, optional
        The dimension of an ensemble's members, which are pooled in each cell.
    covariates : xarray object, DataFrame, Series or dict, optional
        By time or by year. An xarray object may differ between members and between cells.
    store : str or Path, optional
        Fit now, block by block into this file, as :meth:`Grid.save` does. The same call resumes.
    random_seed : int, optional
        Every cell has this seed, so no answer depends on the chunks or the workers.
    progressbar : bool
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        For data that Dask does not hold.
    **options
        Those of :func:`assess`, but for ``history`` and ``beliefs``.

    Returns
    -------
    Grid

    Examples
    --------
    >>> maxima = np.random.default_rng(1).gumbel(30, 2, (60, 3))
    >>> heat = xr.DataArray(maxima, {"year": range(1961, 2021), "x": [1, 2, 3]}, name="heat")
    >>> levels = bm.fit_grid(heat, random_seed=1).return_level(years=100)
    >>> ((levels["lower"] < 39.2) & (39.2 < levels["upper"])).values
    array([ True,  True,  True])
    """
    options = read_options(options) | {"random_seed": checks.seed_integer(random_seed)}
    layout = Layout.read(data, columns, dim, members, gathered(covariates), mentions(options))
    options |= {"per_year": 1} if options["per_year"] is None and layout.rows.yearly else {}
    require_named(options, [*layout.rows.others, *(name for _, name in layout.arrays)])
    # No data are read yet, so made-up columns stand for those that differ between cells.
    rng, own = np.random.default_rng(1), [key for key in layout.arrays if key[0] != "variables"]
    rows = layout.rows.with_own({key: rng.random(len(layout.rows)) for key in own})
    reading = stand_in(rows, layout.names, options)
    of_maxima = checked(reading, options)
    fitter = Fitter(tuple(layout.arrays), layout.rows, options, of_maxima, random_seed is not None)
    about = _about(
        layout, reading, bool(of_maxima and Design.of(reading.record, reading.choices, False))
    )
    cells = Gridded(
        layout.template, about, list(layout.arrays.values()), fitter, progressbar=progressbar
    )
    if cells.lazy and executor is not None:
        raise InputError("executor= is for data in memory. Dask's own scheduler fits a lazy grid.")
    if store is not None:
        cells = storing.save(cells, store, executor)
    elif not cells.lazy:
        cells = cells.in_memory(executor)
    grid = fronted(Grid, Viewed(cells))
    announce(grid.warnings if store is not None or not cells.lazy else ())
    return grid


def _about(layout: Layout, reading: Reading, together: bool) -> About:
    record, choices, rows = reading.record, reading.choices, layout.rows
    used = None
    if not choices.automatic:
        used = columns_in(read_formula(choices.formula, record.names, record.covariates))
        of_dependence = choices.candidates if choices.dependence == "auto" else record.covariates
        used += [
            key
            for key in of_dependence
            if record.names[1:]
            and choices.dependence
            and key not in used
            and (choices.dependence == "auto" or names_column([choices.dependence], key))
        ]
    most = (
        max(MOST_TOGETHER * USUAL_ROWS // max(len(rows), USUAL_ROWS), MOST_ALONE)
        if together
        else MOST_ALONE
    )
    kind = "annual maxima" if choices.of_maxima(record) else "rows"
    each = f", in each of {len(rows.members[1]):,} members" if rows.members else ""
    facts = {"record": f"{len(rows.times):,} {kind}{each}", "formula": str(choices.formula)}
    covariates = [key for key in record.covariates if key not in TIME_TERMS]
    if lacking := [f"{k} in {n:,}" for k, n in lacking_covariates(record, covariates).items()]:
        facts["rows kept without a covariate"] = ", ".join(lacking)
    last = int(np.floor(record.covariates["trend"].max())) if has_calendar(record) else None
    return About(layout.names, rows.units, covariates, used, most, facts, last, uuid.uuid4().hex)
