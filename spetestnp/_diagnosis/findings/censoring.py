"""Whether an outcome that piles up at a floor or a ceiling explains a linear model's rejection."""

from dataclasses import replace

import numpy as np
from scipy import special

from ..._models.fitting.index_fit import IndexFit
from ..._results.findings import BoundNote
from ..._types import Array
from ..samples import Rescanner, Sample
from ..tuning import FEWEST_IN_PILE, LEAST_PILE, STRONG_GAIN

_EM_STEPS = 200


def _tobit(fit: IndexFit, floor: float, ceiling: float) -> tuple[Array, float]:
    """The latent mean and standard deviation of a censored normal model, by the EM algorithm."""
    is_high, is_low = fit.outcome >= ceiling, fit.outcome <= floor
    is_censored, outward = is_high | is_low, np.where(is_high, 1.0, -1.0)
    mean, deviation = fit.mean, float(fit.residuals.std())
    for _ in range(_EM_STEPS):
        # Beyond z, a standard normal has the mean λ and the variance 1 + zλ − λ², for its hazard λ.
        z = np.where(is_censored, outward * (fit.outcome - mean) / deviation, 0)
        hazard = np.exp(-(z**2) / 2 - special.log_ndtr(-z)) / np.sqrt(2 * np.pi)
        latent = np.where(is_censored, mean + outward * deviation * hazard, fit.outcome)
        variances = np.where(is_censored, deviation**2 * (1 + z * hazard - hazard**2), 0)
        errors, before = fit.tangent.residuals(latent), mean
        mean = latent - errors
        deviation = float(np.sqrt(np.average(errors**2 + variances, weights=fit.weights)))
        if np.abs(mean - before).max() < 1e-4 * deviation:
            break
    return mean, deviation


def censoring_note(sample: Sample, rescanner: Rescanner) -> BoundNote | None:
    """The piles and the verdict on a Tobit model with the typed terms, if that fits far better."""
    fit = sample.fit.index_fit
    if not isinstance(fit, IndexFit) or fit.family is not None:
        return None
    outcome, ends = fit.outcome, (float(fit.outcome.min()), float(fit.outcome.max()))
    shares = [float(np.mean(outcome == end)) for end in ends]
    least_share = max(LEAST_PILE, FEWEST_IN_PILE / len(outcome))
    floor = ends[0] if shares[0] >= least_share else -np.inf
    ceiling = ends[1] if shares[1] >= least_share else np.inf
    if np.isin(outcome, ends).all() or np.isinf([floor, ceiling]).all():
        return None
    latent, deviation = _tobit(fit, floor, ceiling)
    low, high = (((limit - latent) / deviation).clip(-40, 40) for limit in (floor, ceiling))
    below, above = special.ndtr(low), special.ndtr(-high)
    # The censored outcome's mean, and its derivatives in the latent mean and deviation.
    by_mean = 1 - below - above
    by_deviation = (np.exp(-(low**2) / 2) - np.exp(-(high**2) / 2)) / np.sqrt(2 * np.pi)
    mean = latent * by_mean + deviation * by_deviation + ends[0] * below + ends[1] * above
    before, after = (
        np.average(errors**2, weights=fit.weights) for errors in (fit.residuals, outcome - mean)
    )
    if len(outcome) * np.log(before / after) < STRONG_GAIN:
        return None
    slopes = by_mean.clip(1e-6)[:, None]
    gradient = np.column_stack([fit.design, by_deviation / slopes[:, 0]])
    projection = fit.effects.off_index(gradient, fit.weights, slopes)
    residuals = projection.residuals(outcome - mean)
    censored = replace(
        sample.fit, residuals=residuals, projection=projection, slopes=slopes, index_fit=None
    )
    piles = zip(("floor", "ceiling"), (floor, ceiling), shares, strict=True)
    return BoundNote(
        tuple(pile for pile in piles if np.isfinite(pile[1])), rescanner.pvalue([censored])
    )
