"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021)."""

import numpy as np
from scipy import fft, special

from bayesmev._core.numerics.parameters import chunks

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.001


def _normal_scores(chains: np.ndarray) -> np.ndarray:
    flat = chains.reshape(len(chains), -1)
    ordered = np.sort(flat, axis=1)
    ranks = [
        (np.searchsorted(ranked, row, "left") + np.searchsorted(ranked, row, "right") + 1) / 2
        for ranked, row in zip(ordered, flat, strict=True)
    ]
    return special.ndtri((np.array(ranks) - 3 / 8) / (flat.shape[1] + 1 / 4)).reshape(chains.shape)


def _variances(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n, within = chains.shape[-1], chains.var(axis=-1, ddof=1).mean(axis=-1)
    return within, within * (n - 1) / n + chains.mean(axis=-1).var(axis=-1, ddof=1)


def _r_hat(chains: np.ndarray) -> np.ndarray:
    within, total = _variances(chains)
    return np.sqrt(total / within)


def _ess(chains: np.ndarray) -> np.ndarray:
    _, m, n = chains.shape
    spectrum = fft.rfft(chains - chains.mean(axis=-1, keepdims=True), 2 * n)
    covariance = fft.irfft(np.abs(spectrum) ** 2)[..., :n].mean(axis=1) / n
    within, total = _variances(chains)
    correlation = 1 - (within[:, None] - covariance) / total[:, None]
    correlation[:, 0] = 1
    # Geyer's initial monotone sequence of sums over pairs of lags.
    pairs = correlation[:, : n // 2 * 2].reshape(len(chains), -1, 2).sum(axis=-1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1) - 1
    # The first even lag beyond it counts too, if it is positive (Vehtari et al. 2021).
    ended = pairs <= 0
    beyond = correlation[np.arange(len(chains)), 2 * ended.argmax(axis=1)]
    time += np.maximum(beyond, 0) * ended.any(axis=1)
    return m * n / np.maximum(time, 1 / np.log10(m * n))


def diagnose(draws: np.ndarray) -> dict[str, np.ndarray]:
    """``r_hat``, ``ess_bulk`` and ``ess_tail`` for draws of shape (chain, draw, parameter)."""
    half, columns = draws.shape[1] // 2, []
    for part in chunks(draws.shape[2], draws[..., 0].size):
        batch = np.moveaxis(draws[..., part], -1, 0)
        split = np.concatenate([batch[..., :half], batch[..., -half:]], axis=1)
        low, middle, high = np.quantile(split, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
        scores = _normal_scores(split)
        with np.errstate(all="ignore"):
            r_hat = np.maximum(_r_hat(scores), _r_hat(_normal_scores(np.abs(split - middle))))
            tail = np.minimum(_ess(1.0 * (split <= low)), _ess(1.0 * (split <= high)))
            columns.append([np.nan_to_num(r_hat, nan=np.inf), *np.nan_to_num([_ess(scores), tail])])
    return dict(zip(["r_hat", "ess_bulk", "ess_tail"], np.hstack(columns), strict=True))


def warnings_about(
    entries: list[str], checked: dict[str, np.ndarray], diverging: np.ndarray
) -> list[str]:
    notes, r_hat, ess = [], checked["r_hat"], np.minimum(checked["ess_bulk"], checked["ess_tail"])
    if r_hat.max() > MOST_R_HAT:
        notes.append(
            f"The chains disagree: R-hat is {r_hat.max():.3f} for {entries[r_hat.argmax()]}, above "
            f"{MOST_R_HAT}. Raise tune= and draws= before trusting this fit."
        )
    if ess.min() < LEAST_ESS:
        notes.append(
            f"The effective sample size of {entries[ess.argmin()]} is {ess.min():.0f}, below "
            f"{LEAST_ESS}, so its interval is noisy. Raise draws=."
        )
    if diverging.mean() > MOST_DIVERGENT:
        notes.append(
            f"{diverging.sum()} of {diverging.size} draws ended in a divergence, so part of the "
            "posterior may be missed. Raise target_accept=."
        )
    return notes
