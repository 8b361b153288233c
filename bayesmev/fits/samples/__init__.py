"""The samples that users hold: each reads its arguments, and makes its part from them."""

from bayesmev.fits.samples.angular import Angles, RadialExcesses
from bayesmev.fits.samples.base import Sample
from bayesmev.fits.samples.block_maxima import BlockMaxima
from bayesmev.fits.samples.of_models import ClusterSample, ConditionalSample
from bayesmev.fits.samples.threshold_excesses import ThresholdExcesses

# By the `title` of their parts.
SAMPLES: dict[str, type[Sample]] = {
    kind.__name__: kind
    for kind in (
        Angles,
        RadialExcesses,
        ThresholdExcesses,
        BlockMaxima,
        ConditionalSample,
        ClusterSample,
    )
}
