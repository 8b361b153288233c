"""One call for the maxima of many sites."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.display import listed
from bayesmev._core.errors import InputError, announce
from bayesmev._core.parallel import progress_if_slow
from bayesmev._core.parts import fronted
from bayesmev._core.types import Columns, Data, Formula, PerYear
from bayesmev.engines.sampling import CHAINS, DRAWS, TARGET_ACCEPT, TUNE, SamplerSettings
from bayesmev.fits.base import Fit
from bayesmev.fits.inference.pooled import Pooled
from bayesmev.fits.inference.replicates import inference_data
from bayesmev.fits.samples.block_maxima import MIN_COVERAGE, annual
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.formulas.text import PARAMETERS, read_formula, written
from bayesmev.margins.pooled.maxima import LEAST_YEARS, RegionalMaxima
from bayesmev.records.blocks import block_maxima
from bayesmev.records.covariates import TIME_TERMS, labelled_like, with_covariates
from bayesmev.records.frames import as_frame, as_record
from bayesmev.records.record import Record
from bayesmev.records.sites import Sites, sites_like, sites_named
from bayesmev.workflow.pool.fitting import pooled
from bayesmev.workflow.pool.predicting import predicted

MOST_WARNED = 5


class PooledFit(Fit[Pooled]):
    """The posterior of a region, from :func:`pool`. Each site is a variable of the :class:`Fit`.

    Attributes
    ----------
    idata
        ArviZ data, with ``loc``, ``scale`` and ``shape`` over ``variable``.

    Examples
    --------
    >>> maxima = np.random.default_rng(1).gumbel(30, 8, (30, 5))
    >>> bm.pool(maxima, random_seed=1).idata["posterior"]["shape"].shape
    (4, 1000, 5)
    """

    @property
    def idata(self) -> object:
        return inference_data(self._part.fit)

    def predict(self, sites: Data, *, random_seed: Seed = None) -> "PooledFit":
        """The fit at places with no gauge, by kriging each draw (Hrafnkelsson et al. 2021).

        Parameters
        ----------
        sites : DataFrame
            A row for each place, with the coordinates and the formula's columns. A row may be a
            gauged site, for questions about both kinds. Unnamed rows are ``place_0`` and so on.
        random_seed : int or Generator, optional
            By default it follows from the fit's.

        Examples
        --------
        >>> sites = pd.DataFrame({"km": np.arange(8.0)}, index=list("abcdefgh"))
        >>> maxima = np.random.default_rng(1).gumbel(30 + 3 * sites["km"], 8, (40, 8))
        >>> maxima = pd.DataFrame(maxima, columns=sites.index)
        >>> region = bm.pool(maxima, sites, coordinates="km", random_seed=1)
        >>> farm = region.predict(pd.DataFrame({"km": [3.5]}, index=["farm"]))
        >>> round(farm.return_level("farm", years=10).value, -1)
        60.0
        """
        part = self._part
        if part.places:
            raise InputError("Call predict on the pooled fit itself, which has the gauged sites.")
        rng = part.fit.settings.rng(2) if random_seed is None else checks.generator(random_seed)
        with progress_if_slow("Predicting"):
            found = predicted(part, sites_like(sites, part.region.sites), rng)
        announce([*(doubt.text for doubt in found.doubts[:MOST_WARNED]), *found.fit.fit_warnings])
        return fronted(PooledFit, found)


def pool(
    maxima: Data,
    sites: Data | None = None,
    *,
    coordinates: Columns = None,
    formula: Formula = None,
    covariates: Data | None = None,
    block: int | str | None = None,
    per_year: PerYear = None,
    lower: bool = False,
    draws: int = DRAWS,
    random_seed: Seed = None,
) -> PooledFit:
    """GEV laws for many sites, which borrow strength from each other.

    Each parameter follows the sites' covariates and a Gaussian process (Max-and-Smooth;
    Hrafnkelsson et al. 2021). The intervals allow for sites that share storms. Joint questions use
    a Brown–Resnick law (Kabluchko et al. 2009), and are about one block's maxima.

    Parameters
    ----------
    maxima : DataFrame, xarray object or array
        A column for each site, with gaps as NaN.
    sites : DataFrame, optional
        A row for each site, named by the index or by a column. Other rows are left out.
    coordinates : list of str, optional
        One or two columns of ``sites``, in one unit. Columns named like ``lat`` and ``lon`` are
        found unasked, and give kilometres. Without any, the sites form a plain hierarchy.
    formula : str or dict, optional
        Terms in the columns of ``sites``; and ``trend`` or terms in ``covariates``, whose effect
        all sites share. Text is for the location and the scale; a dict goes by parameter.
    covariates : DataFrame, optional
        A row for each row of ``maxima``, or for each block.
    block : {None, "year", "water_year", "month"} or int
        How to cut records into maxima, as in :class:`BlockMaxima`.
    per_year : float, optional
        Rows a year, if they are not annual maxima and have no dates.
    lower : bool
        Whether low values are the extreme ones.
    draws : int
        For each of four chains. They are drawn directly, so nothing needs tuning.
    random_seed : int or Generator, optional

    Returns
    -------
    PooledFit

    Examples
    --------
    >>> maxima = pd.DataFrame(np.random.default_rng(1).gumbel(30, 8, (30, 12))).add_prefix("s")
    >>> round(bm.pool(maxima, random_seed=1).return_level("s3", years=100).value, -1)
    70.0
    """
    settings = SamplerSettings.read(draws, TUNE, CHAINS, TARGET_ACCEPT, random_seed, "importance")
    if not isinstance(lower, bool | np.bool_):
        raise InputError("lower= is True or False here, as all the sites measure the same thing.")
    if sites is None and coordinates is not None:
        raise InputError("coordinates= needs a table of sites that holds them.")
    record = _maxima(maxima, covariates, block, per_year, lower)
    table = sites_named(sites, record.names).located(coordinates)
    if table.coordinates and not np.ptp(table.places, axis=0).any():
        raise InputError("All the sites have the same coordinates; leave those out.")
    start = RegionalMaxima.start(record, *_terms(formula, record, table, covariates is not None))
    if sites is not None and not start.region.sites.columns:
        raise InputError(
            "Nothing in the table of sites is used. Name its coordinates=, or its columns in a "
            "formula=; or leave it out for a plain hierarchy."
        )
    with progress_if_slow("Pooling"):
        fit = pooled(start, settings)
    announce(fit.warnings)
    return fronted(PooledFit, fit)


def _maxima(
    data: Data, covariates: Data | None, block: int | str | None, per_year: PerYear, lower: bool
) -> Record:
    frame = as_frame(data)
    if empty := [str(name) for name in frame.columns[frame.isna().all()]]:
        raise InputError(
            f"There are no values for {listed(empty, 8)}. Drop such sites, and predict them."
        )
    record = as_record(frame, per_year, lower, allow_constant=True)
    of_rows = covariates is not None and (
        block is None or 2 * len(as_frame(covariates)) > len(frame)
    )
    if of_rows:
        record = with_covariates(record, labelled_like(covariates, data))
    if block is not None:
        record = block_maxima(record, block, None, MIN_COVERAGE)[0]
    elif per_year is None:
        record = annual(record)
    record = with_covariates(record, None if of_rows else labelled_like(covariates, record))
    for name in record.names:
        y = record.oriented(name)[~np.isnan(record.column(name))]
        if not len(y):
            raise InputError(f"{name!r} has no complete block. Drop it, and ask predict for it.")
        # A few ties are only rounding, unless they are the zeros of dry years.
        if len(y) >= LEAST_YEARS and np.mean(y == y.min()) > (0.3 if y.min() else 1.5 / len(y)):
            raise InputError(
                f"The maxima of {name!r} pile up at {abs(y.min()):g}, which a pooled law "
                "cannot hold. Set them to NaN if those years are missing, or fit it alone."
            )
    return replace(record.without_memory(), rates=replace(record.rates, columns={}))


def _terms(
    formula: Formula, record: Record, sites: Sites, has_covariates: bool
) -> tuple[Sites, dict[str, str], dict[str, ModelMatrix]]:
    """The sites with the columns that are used, their terms, and the terms in time."""
    if isinstance(formula, Mapping):
        for key in formula:
            checks.one_of(key, PARAMETERS, "parameter")
    if both := set(sites.columns) & set(record.covariates):
        raise InputError(f"{min(both)!r} is a column of both sites and covariates; rename one.")
    terms = read_formula(formula, ("",), [*sites.columns, *record.covariates])[""]
    of_sites: dict[str, str] = {}
    shared: dict[str, ModelMatrix] = {}
    named = {p.column for each in terms.values() for t in each for p in t}
    for key in (key for key in ("loc", "scale", "shape") if key in terms):
        spatial = tuple(t for t in terms[key] if all(part.column in sites.columns for part in t))
        timed = tuple(term for term in terms[key] if term not in spatial)
        if timed and (key == "shape" or any(p.column in sites.columns for t in timed for p in t)):
            raise InputError(
                f"In {written(timed)!r}, a term in time must be the same for all the sites, and "
                "act on the location or the scale."
            )
        of_sites |= {key: written(spatial)} if spatial else {}
        shared |= {key: ModelMatrix.of(timed, record.covariates)} if timed else {}
    if has_covariates and not named - {*sites.columns, *TIME_TERMS}:
        raise InputError("The formula names none of covariates=. Name one, or leave them out.")
    return sites.keeping(sorted(named & set(sites.columns)), sites.coordinates), of_sites, shared
