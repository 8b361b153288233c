"""The samples that users hold: each reads its arguments, and makes its part from them."""

from bayesmev.samples.angular import Angles, RadialExcesses
from bayesmev.samples.base import Sample
from bayesmev.samples.block_maxima import BlockMaxima
from bayesmev.samples.of_models import ClusterSample, ConditionalSample
from bayesmev.samples.threshold_excesses import ThresholdExcesses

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
