"""An assessment that takes in a history and beliefs, by weighing its draws."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from bayesmev._core.errors import InputError
from bayesmev.engines.sampling import SamplerSettings
from bayesmev.fits.inference.assessed import Assessed, Finding
from bayesmev.fits.inference.fitted import Fitted
from bayesmev.fits.inference.resampled import resampled, systematic
from bayesmev.margins.scenario import require_calendar
from bayesmev.margins.shrunk import ShrunkMargins
from bayesmev.records.history.past import Past
from bayesmev.risk import history
from bayesmev.risk.context import Doubt

# Draws are made in these multiples of those wanted, until their weights are worth this share.
MULTIPLES, ENOUGH = (4, 16, 64), 0.3
# The most that are made, of one variable and of several; and the fewest that give an answer.
MOST_DRAWS, DOUBTFUL, FEWEST = (64_000, 16_000), 50, 8
POWERS = 0.7 ** np.arange(12)
AT_ONCE = Finding(
    "bounds",
    "The exact peaks alone give a very different law.",
    "One GEV law is fitted to them and the bounds together, under the likeliest formula.",
)


def informed(
    assess: Callable[[SamplerSettings], Assessed],
    past: Past,
    settings: SamplerSettings,
    size: int,
    at_once: Callable[[], Fitted] | None,
) -> Assessed:
    """``assess`` fits the record alone, which has ``size`` variables.

    ``at_once`` fits a plainer model to the record and its past together, if there is one.
    """
    most = MOST_DRAWS[size > 1] // settings.chains
    least = max(settings.draws, 500 // settings.chains)
    for draws in sorted({max(min(k * least, most), settings.draws) for k in MULTIPLES}):
        study = assess(replace(settings, draws=draws))
        _require_sound(study, past)
        zero, predictive = np.zeros(draws * settings.chains), replace(study.predictive, past=past)
        each = {n: zero + history.of_variable(predictive, past, n) for n in study.extremes.names}
        alone, shared = sum(each.values(), zero), history.of_dependence(predictive, past)
        if _worth(alone + shared) > ENOUGH * min(least * settings.chains, 1000):
            break
    # Each margin is drawn again by its own weights, so no one draw needs to suit them all.
    power = next((x for x in POWERS if size == 1 or _worth(x * alone + shared) > DOUBTFUL), 0.0)
    weights = special.softmax(power * alone + shared)
    worth = min(map(_worth, [power * alone + shared, *each.values()]))
    together = at_once() if at_once and worth < DOUBTFUL else None
    if worth < FEWEST and not together:
        raise InputError(
            "The history or the beliefs are so far from the record that no draw suits both. "
            "Check their units and datum, and that every event beyond a threshold is listed."
        )
    margins = {name: special.softmax(loglik) for name, loglik in each.items()}
    fit = together or resampled(study.fit, systematic(weights, settings.size), margins, settings)
    even = dict.fromkeys(each, zero + 1)
    gauged = resampled(study.fit, systematic(zero + 1, settings.size), even, settings)
    text = (
        f"The history or the beliefs disagree with the record, and the answers rest on {worth:.0f} "
        "draws. Check them, assess without them too, and design for the worse answer."
    )
    doubts = history.conflicts(predictive, past)
    doubts += [Doubt((name,), text) for name in past.names[:1] if worth < DOUBTFUL and not together]
    doubts += [Doubt(tuple(past.names), text) for text in past.held(predictive.used)]
    done = {
        "history": "Each year without an event counts as short of its threshold.",
        "beliefs": "They count as evidence beside the record.",
    }
    said = [
        Finding(key, f"{fact[0].upper()}{fact[1:]}.", done[key])
        for key, fact in past.facts().items()
    ]
    findings = [*study.findings, *said, *[AT_ONCE] * bool(together)]
    return replace(
        study, fit=fit, findings=findings, doubts=tuple(doubts), past=past, gauged=gauged
    )


def _worth(loglik: np.ndarray) -> float:
    """The effective number of draws."""
    return float(1 / np.sum(special.softmax(loglik) ** 2))


def _require_sound(study: Assessed, past: Past) -> None:
    margins, record = study.extremes.margins, study.predictive.context.record
    assert record is not None
    trending = past.names if past.timed(study.predictive.used) else []
    if trending and past.periods:
        require_calendar(record)
    if isinstance(margins, ShrunkMargins):
        keys = ["trend", *past.courses]
        trending = [
            name for name in trending if any(margins.chance_of(name, k) > 0.5 for k in keys)
        ]
    past.refuse_contradiction(record, trending)
