"""What users hold of a fitted grid."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce
from bayesmev._core.parts import Front, fronted, part_of
from bayesmev._core.types import FilePath, Numbers
from bayesmev.fits.base import Fit
from bayesmev.margins.scenario import NO_TREND, UNHEEDED
from bayesmev.records.covariates import TIME_TERMS
from bayesmev.risk.events.objects import Asked, OneOrMore
from bayesmev.risk.predictive import is_life, label_of, read_events, read_years
from bayesmev.workflow.grid import storing
from bayesmev.workflow.grid.answering import read_number
from bayesmev.workflow.grid.fitting import PARAMETERS, assessment_of
from bayesmev.workflow.grid.gridded import Gridded
from bayesmev.workflow.grid.layout import on_grid
from bayesmev.workflow.grid.question import under
from bayesmev.workflow.grid.viewed import Levels, Viewed


def _titled(what: str, event: OneOrMore) -> tuple[dict[str, Any], str]:
    events, axes = read_events(event)
    return axes, what if axes else f"{what} of {label_of(events[0])}"


class Grid(Front[Viewed]):
    """From :func:`fit_grid`: an assessment in each cell, which answers with maps.

    An answer is a Dataset with ``value``, the 95% interval from ``lower`` to ``upper``, and each
    cell's number of ``warnings``. It is NaN where a cell has no fit, and lazy if the grid is.
    Every question takes ``levels``, which gives numbers or maps for other names in its events.

    Attributes
    ----------
    status : xarray.DataArray
        For each cell, ``"fitted"``, ``"empty"``, or ``"failed: "`` and the cause.
    params : xarray.Dataset
        The posterior mean ``loc``, ``scale`` and ``shape`` by variable, as in :attr:`Fit.params`.
    warnings : tuple of str
        One for each kind, with its number of cells. Reading it fits a lazy grid.

    Examples
    --------
    >>> maxima = np.random.default_rng(1).gumbel(30, 2, (60, 3))
    >>> heat = xr.DataArray(maxima, {"year": range(1961, 2021), "x": [1, 2, 3]}, name="heat")
    >>> grid = bm.fit_grid(heat, random_seed=1)
    >>> list(grid.return_period("heat > high", levels={"high": heat.max("year")}))
    ['value', 'lower', 'upper', 'warnings']
    """

    @property
    def status(self) -> xr.DataArray:
        cells = self._part.cells
        found = cells.template.copy(data=cells.mapped(_statuses, "Reading", object))
        return found.rename("status").assign_attrs(long_name="State of each cell's fit")

    @property
    def params(self) -> xr.Dataset:
        cells = self._part.cells
        names, template = list(cells.about.names), cells.template
        found = cells.mapped(
            partial(_params, len(names)), "Reading", float, (len(names), len(PARAMETERS))
        )
        each = {
            key: ((*template.dims, "variable"), found[..., k]) for k, key in enumerate(PARAMETERS)
        }
        return (
            xr.Dataset(each, template.coords)
            .assign_coords(variable=names)
            .transpose("variable", ...)
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._part.cells.tally.said(self._part.cells.template.size)

    def at(self, *, time: Any = None, **covariates: Any) -> "Grid":
        """The grid under other conditions, as for :meth:`Fit.at`. Each is one value, or a map.

        Examples
        --------
        >>> maxima = np.random.default_rng(1).gumbel(np.linspace(30, 33, 60), 1, (2, 60))
        >>> heat = xr.DataArray(maxima, {"x": [1, 2], "year": range(1961, 2021)}, name="heat")
        >>> grid = bm.fit_grid(heat, random_seed=1)
        >>> grid.at(time=1961).return_level(years=2)["value"].round().values
        array([31., 31.])
        """
        about, given = self._part.cells.about, covariates | ({} if time is None else {"time": time})
        for key, value in given.items():
            checks.one_of(key, [*about.covariates, "time", "population"], "covariate")
            if not isinstance(value, xr.DataArray | xr.Dataset) and np.ndim(value):
                raise InputError(f"On a grid, {key}= takes one value or a map. Ask once for each.")
            if key != "time" and not isinstance(value, str):
                read_number(value, key)
            if about.used is not None and key not in (*about.used, "population"):
                timed = key == "time" and set(TIME_TERMS) & set(about.used)
                announce([NO_TREND if key == "time" else UNHEEDED.format(key)] * (not timed))
        return fronted(Grid, replace(self._part, at={**self._part.at, **given}))

    def probability(
        self,
        event: OneOrMore,
        given: Asked | None = None,
        years: Numbers | None = None,
        *,
        count: str | None = None,
        levels: Levels = None,
    ) -> xr.Dataset:
        """As :meth:`Fit.probability`, in each cell.

        Examples
        --------
        >>> maxima = np.random.default_rng(1).gumbel(30, 2, (60, 3))
        >>> heat = xr.DataArray(maxima, {"year": range(1961, 2021), "x": [1, 2, 3]}, name="heat")
        >>> bm.fit_grid(heat, random_seed=1).probability("heat > 38", years=[10, 50])["value"].dims
        ('years', 'x')
        """
        if years is not None and given is not None:
            raise InputError("years= needs an unconditional event; leave out given=.")
        if years is None and count is not None:
            raise InputError("count= changes nothing without years=. Give years=, or leave it out.")
        axes, title = _titled("Probability", event)
        axes |= {} if years is None or is_life(years) else read_years(years)[1]
        title += "" if given is None else f" given {label_of(given)}"
        if is_life(years):
            title += f" from {years[0]:g} to {years[1]:g}"
        elif years is not None:
            title += " within the years" if "years" in axes else f" within {years:g} years"
        arguments = {"event": event, "given": given, "years": years, "count": count}
        return self._part.ask("probability", arguments, levels, axes, title, "1")

    def return_period(
        self, event: OneOrMore, *, count: str | None = None, levels: Levels = None
    ) -> xr.Dataset:
        """As :meth:`Fit.return_period`, in each cell.

        Examples
        --------
        >>> maxima = np.random.default_rng(1).gumbel(30, 2, (60, 3))
        >>> heat = xr.DataArray(maxima, {"year": range(1961, 2021), "x": [1, 2, 3]}, name="heat")
        >>> event = bm.all_above({"heat": heat.max("year")})
        >>> bm.fit_grid(heat, random_seed=1).return_period(event)["value"].units
        'year'
        """
        arguments = {"event": event, "count": count}
        return self._part.ask(
            "return_period", arguments, levels, *_titled("Return period", event), "year"
        )

    def return_level(
        self,
        variable: str | None = None,
        years: Numbers | None = None,
        joint_with: Asked | None = None,
        given: Asked | None = None,
        *,
        probability: Numbers | None = None,
        count: str | None = None,
        levels: Levels = None,
    ) -> xr.Dataset:
        """As :meth:`Fit.return_level`, in each cell.

        Examples
        --------
        >>> maxima = np.random.default_rng(1).gumbel(30, 2, (60, 3))
        >>> heat = xr.DataArray(maxima, {"year": range(1961, 2021), "x": [1, 2, 3]}, name="heat")
        >>> bm.fit_grid(heat, random_seed=1).return_level(years=100).title
        '100-year level of heat'
        """
        if years is None and count is not None:
            raise InputError("count= changes nothing without years=. Give years=, or leave it out.")
        arguments = {"variable": variable, "years": years, "joint_with": joint_with, "given": given}
        return self._part.level(arguments | {"probability": probability, "count": count}, levels)

    def risk_ratio(self, event: OneOrMore, against: "Grid", *, levels: Levels = None) -> xr.Dataset:
        """As :meth:`Fit.risk_ratio`, in each cell, with the share of ``infinite`` draws.

        Examples
        --------
        >>> maxima = np.random.default_rng(1).gumbel(np.linspace(30, 33, 60), 1, (2, 60))
        >>> heat = xr.DataArray(maxima, {"x": [1, 2], "year": range(1961, 2021)}, name="heat")
        >>> grid = bm.fit_grid(heat, random_seed=1)
        >>> ratio = grid.at(time=2020).risk_ratio("heat > 33", against=grid.at(time=1961))
        >>> (ratio["lower"] > 1).values
        array([ True,  True])
        """
        axes, title = _titled("Risk ratio", event)
        return self._part.ask(
            "probability", {"event": event}, levels, axes, title, "1", _other(self._part, against)
        )

    def level_change(
        self,
        variable: str | None = None,
        years: Numbers = 100,
        *,
        against: "Grid",
        joint_with: Asked | None = None,
        count: str | None = None,
        levels: Levels = None,
    ) -> xr.Dataset:
        """As :meth:`Fit.level_change`, in each cell.

        Examples
        --------
        >>> maxima = np.random.default_rng(1).gumbel(np.linspace(30, 33, 60), 1, (2, 60))
        >>> heat = xr.DataArray(maxima, {"x": [1, 2], "year": range(1961, 2021)}, name="heat")
        >>> grid = bm.fit_grid(heat, random_seed=1)
        >>> change = grid.at(time=2020).level_change(against=grid.at(time=1961))
        >>> (change["lower"] > 1).values
        array([ True,  True])
        """
        arguments = {"variable": variable, "years": years, "joint_with": joint_with, "count": count}
        return self._part.level(arguments, levels, _other(self._part, against))

    def sel(self, method: str | None = None, **labels: Any) -> "Fit | Grid":
        """One cell's assessment, or a part of the grid, by labels as in xarray.

        Examples
        --------
        >>> maxima = np.random.default_rng(1).gumbel(30, 2, (60, 3))
        >>> heat = xr.DataArray(maxima, {"year": range(1961, 2021), "x": [1, 2, 3]}, name="heat")
        >>> type(bm.fit_grid(heat, random_seed=1).sel(x=1.9, method="nearest")).__name__
        'Assessment'
        """
        template = self._part.cells.template
        places = {f"place in {dim}": (dim, np.arange(size)) for dim, size in template.sizes.items()}
        if flat := [
            key for key in labels if key in template.coords and key not in template.xindexes
        ]:
            raise InputError(
                f"{flat[0]!r} is not an axis of this grid. Find the cell's place in "
                f"{list(template.dims)}, and use isel."
            )
        try:
            chosen = template.assign_coords(places).sel(labels, method=method)
        except (KeyError, ValueError, TypeError, NotImplementedError) as error:
            raise InputError(
                f"The grid has no cell there ({error}). Its dimensions are {list(template.dims)}; "
                "method='nearest' takes the closest."
            ) from None
        return self.isel(**{str(dim): chosen[f"place in {dim}"].values for dim in template.dims})

    def isel(self, **positions: Any) -> "Fit | Grid":
        """As :meth:`sel`, by positions.

        Examples
        --------
        >>> maxima = np.random.default_rng(1).gumbel(30, 2, (60, 3))
        >>> heat = xr.DataArray(maxima, {"year": range(1961, 2021), "x": [1, 2, 3]}, name="heat")
        >>> bm.fit_grid(heat, random_seed=1).isel(x=slice(2)).status.values
        array(['fitted', 'fitted'], dtype=object)
        """
        whole = self._part.cells
        try:
            cells = whole.taking(positions)
        except (IndexError, ValueError, TypeError) as error:
            raise InputError(f"The grid has no cell there ({error}).") from None
        if not cells.template.size:
            raise InputError("That selection has no cells. A slice must run the way its labels do.")
        at = dict(self._part.at)
        for key, value in (item for item in at.items() if isinstance(item[1], xr.DataArray)):
            value = on_grid(value, whole.template, whole.template.dims, f"The map of {key!r}")
            at[key] = value.isel(positions, missing_dims="ignore")
        if cells.template.ndim:
            return fronted(Grid, Viewed(cells, at))
        blocks = (array.values for array in cells.arrays)
        fit = assessment_of((cells.opened(*blocks) if cells.opened else next(blocks)).item())
        return under(
            fit, {k: float(x) if isinstance(x, xr.DataArray) else x for k, x in at.items()}
        )

    def compute(self) -> "Grid":
        """The same grid in memory, with a lazy one fitted now. For a large one, use :meth:`save`.

        Examples
        --------
        >>> maxima = np.random.default_rng(1).gumbel(30, 2, (60, 3))
        >>> heat = xr.DataArray(maxima, {"year": range(1961, 2021), "x": [1, 2, 3]}, name="heat")
        >>> bm.fit_grid(heat.chunk(x=2), random_seed=1).compute().status.chunks is None
        True
        """
        return self._fitted(self._part.cells.in_memory())

    def chunk(self) -> "Grid":
        """The same grid as a lazy one, so that Dask's workers share its questions.

        Examples
        --------
        >>> maxima = np.random.default_rng(1).gumbel(30, 2, (60, 3))
        >>> heat = xr.DataArray(maxima, {"year": range(1961, 2021), "x": [1, 2, 3]}, name="heat")
        >>> bm.fit_grid(heat, random_seed=1).chunk().status.chunks
        ((3,),)
        """
        return fronted(Grid, replace(self._part, cells=self._part.cells.chunked()))

    def save(self, path: FilePath) -> "Grid":
        """Write the grid for :func:`load`: as Zarr if the name ends in ``.zarr``, else as netCDF.

        A lazy grid is fitted as it is written. If that is interrupted, the same call resumes it.
        Only a fitted grid is ever overwritten.

        Returns
        -------
        Grid
            The saved one, which reads its cells from the file as it needs them.

        Examples
        --------
        >>> maxima = np.random.default_rng(1).gumbel(30, 2, (60, 3))
        >>> heat = xr.DataArray(maxima, {"year": range(1961, 2021), "x": [1, 2, 3]}, name="heat")
        >>> saved = bm.fit_grid(heat, random_seed=1).save("heat.zarr")
        >>> bm.load("heat.zarr").params.equals(saved.params)
        True
        """
        if self._part.at:
            raise InputError("A grid is saved with all its conditions, so save it before at().")
        return self._fitted(storing.save(self._part.cells, path))

    def _fitted(self, cells: Gridded) -> "Grid":
        found = fronted(Grid, replace(self._part, cells=cells))
        announce(found.warnings if self._part.cells.lazy else ())
        return found


def _statuses(cells: np.ndarray) -> np.ndarray:
    return np.array([cell.status for cell in cells.flat], dtype=object).reshape(cells.shape)


def _params(size: int, cells: np.ndarray) -> np.ndarray:
    each = [cell.params or [np.nan] * (size * len(PARAMETERS)) for cell in cells.flat]
    return np.reshape(each, (*cells.shape, size, len(PARAMETERS)))


def _other(part: Viewed, against: object) -> Viewed:
    other = part_of(against) if isinstance(against, Grid) else None
    same = other and other.cells.about.origin == part.cells.about.origin
    if not (
        other and same and other is not part and other.cells.template.equals(part.cells.template)
    ):
        raise InputError(
            "against= must be the same grid in other conditions, as in "
            "grid.at(gmst=1.2).risk_ratio(event, against=grid.at(gmst=0))."
        )
    return other
