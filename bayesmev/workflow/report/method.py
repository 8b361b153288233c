"""The method in a paragraph, with its references."""

from typing import NamedTuple

from bayesmev.dependence.max_stable.angles import AngularExtremes
from bayesmev.fits.inference.average import Average
from bayesmev.fits.inference.fitted import Fitted, Wrapping
from bayesmev.fits.inference.pooled import region_of
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.records.tides.covariates import tidal

SOURCES = {
    "Coles 2001": "Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. "
    "Springer.",
    "Coles and Tawn 1991": "Coles, S. G. and Tawn, J. A. (1991). Modelling extreme multivariate "
    "events. Journal of the Royal Statistical Society B 53, 377–392.",
    "Davison and Smith 1990": "Davison, A. C. and Smith, R. L. (1990). Models for exceedances over "
    "high thresholds. Journal of the Royal Statistical Society B 52, 393–442.",
    "Gelman et al. 1996": "Gelman, A., Meng, X.-L. and Stern, H. (1996). Posterior predictive "
    "assessment of model fitness via realized discrepancies. Statistica Sinica 6, 733–807.",
    "Heffernan and Tawn 2004": "Heffernan, J. E. and Tawn, J. A. (2004). A conditional approach "
    "for multivariate extreme values. Journal of the Royal Statistical Society B 66, 497–546.",
    "Hrafnkelsson et al. 2021": "Hrafnkelsson, B., Siegert, S., Huser, R., Bakka, H. and "
    "Jóhannesson, Á. V. (2021). Max-and-Smooth. Bayesian Analysis 16, 611–638.",
    "Ledford and Tawn 1996": "Ledford, A. W. and Tawn, J. A. (1996). Statistics for near "
    "independence in multivariate extreme values. Biometrika 83, 169–187.",
    "Rossi et al. 1984": "Rossi, F., Fiorentino, M. and Versace, P. (1984). Two-component extreme "
    "value distribution for flood frequency analysis. Water Resources Research 20, 847–856.",
    "Stedinger and Cohn 1986": "Stedinger, J. R. and Cohn, T. A. (1986). Flood frequency analysis "
    "with historical and paleoflood information. Water Resources Research 22, 785–793.",
    "Williams et al. 2016": "Williams, J., Horsburgh, K. J., Williams, J. A. and Proctor, R. N. F. "
    "(2016). Tide and skew surge independence. Geophysical Research Letters 43, 6410–6417.",
}


class Method(NamedTuple):
    paragraph: str
    references: list[str]


def _of_margins(fit: Fitted) -> list[str]:
    extremes, predictive = fit.extremes, fit.predictive
    margins, record = extremes.margins, predictive.context.record
    law = "Each variable's law was given, or taken from its ranks."
    if margins.estimate and extremes.in_blocks:
        law = "Each variable's block extremes follow a generalised extreme-value law (Coles 2001)."
    elif margins.estimate:
        law = (
            "Beyond a high threshold, each variable follows a generalised Pareto law (Davison and "
            "Smith 1990)."
        )
    optional = {
        "The predicted tide was taken out, the skew surge was modelled, and the answers add the "
        "tide back (Williams et al. 2016).": record is not None and tidal(record),
        "The sites' parameters are pooled, allowing for shared storms (Hrafnkelsson et al. "
        "2021).": region_of(fit),
        "The laws change with the conditions, as stated beside the answers.": margins.moves,
        "Each kind of storm has its own laws and rate, and their rates add (Rossi et al. "
        "1984).": predictive.populations,
        "The years before the gauge count by whether they passed a known level (Stedinger and Cohn "
        "1986).": predictive.past.periods,
        "An expert's range for a return level counts as further evidence.": predictive.past.beliefs,
    }
    return [law, *(text for text, used in optional.items() if used)]


def _of_dependence(fit: Fitted) -> list[str]:
    if isinstance(fit, Wrapping):
        return _of_dependence(fit.fit)
    model = fit.main.model
    if len(fit.extremes.names) < 2:
        return []
    if model.kind.startswith("conditional"):
        return [
            "The variables are joined by the conditional extremes model, in which their dependence "
            "may last or fade as events grow rarer (Heffernan and Tawn 2004)."
        ]
    several = isinstance(fit, Average) and len(fit.fits) > 1
    what = "a weighted average of dependence models" if several else f"the {model.label} model"
    if isinstance(model.extremes, AngularExtremes):
        how = "the directions of the most extreme rows (Coles and Tawn 1991)"
    elif model.extremes.in_blocks:
        how = "the block extremes (Coles 2001)"
    else:
        how = "the rows, with ordinary values censored (Ledford and Tawn 1996)"
    return [f"The variables are joined by {what}, fitted to {how}."]


def method(fit: Fitted, checked: bool) -> Method:
    bayesian = isinstance(fit.main, Posterior)
    said = [
        *_of_margins(fit),
        *_of_dependence(fit),
        "The fit is Bayesian. A probability or a period is from the mean over all the laws that "
        "the record allows, and a level is their median."
        if bayesian
        else "The fit is by maximum likelihood, and its intervals are approximate.",
        "It was checked by counting the storms that it expects in its own record (Gelman et al. "
        "1996)." * checked,
    ]
    paragraph = " ".join(said).strip()
    return Method(paragraph, [text for key, text in SOURCES.items() if key in paragraph])
