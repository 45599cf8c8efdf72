"""The published simulations, and the direct posterior beside the published Gibbs sampler.

Run as `python -m benchmarks.activity.paper`.
"""

import numpy as np
from sklearn.metrics import roc_auc_score

from benchmarks.common import print_table
from benchmarks.simulations.tasks import block_events, evoked_responses
from benchmarks.simulations.voxels import autoregress, simulate_levels
from bidsapp.activity import ActivityFit, LevelModel, fit_activity, sample_activity
from bidsapp.core.arrays import Floats

RATIOS = (10, 1, 0.5, 0.1, 0.05, 0.01)
N_SERIES = 2000
N_DRAWS = 400_000


def coverage(fit: ActivityFit, ratio: float) -> str:
    """Return the share of 95% intervals that hold the truth, and the median estimate."""
    covered = (fit.snr_lower <= ratio) & (ratio <= fit.snr_upper)
    return f"{covered.mean():.0%} ({np.median(fit.snr):.2g})"


def recovery(ratio: float, rng: np.random.Generator) -> list[str]:
    """Fit series of 50 volumes under each prior on V, then z-scored under the published one."""
    series = simulate_levels(np.full(N_SERIES, ratio), 50, rng)[0]
    models = [LevelModel(noise_shape=size, noise_rate=size) for size in (10, 1, 100)]
    fits = [fit_activity(series, model=m, standardize=False, threshold="fixed") for m in models]
    return [coverage(fit, ratio) for fit in (*fits, fit_activity(series, threshold="fixed"))]


def block_voxels(n_each: int, rng: np.random.Generator) -> Floats:
    """Return 120 volumes of AR(0.3) noise, with a block response of 1.5 SDs in the first half."""
    series = autoregress(rng.standard_normal((120, 2 * n_each)), 0.3)
    response = evoked_responses(block_events(240, on=30, off=30), 2.0 * np.arange(120), n_each, rng)
    series[:, :n_each] += 1.5 * response / response.std(axis=0)
    return series


def separation(rng: np.random.Generator) -> None:
    """Print the means over active and over inactive voxels."""
    fit = fit_activity(block_voxels(500, rng), threshold="fixed")
    truth = np.arange(1000) < 500
    maps = fit.snr, fit.snr_lower, fit.snr_upper, fit.probability, fit.active
    print_table(
        f"Active against inactive voxels; the AUC of r is {roc_auc_score(truth, fit.snr):.3f}",
        ["Voxels", "r", "2.5%", "97.5%", "P(r > 0.25)", "Share passing `fixed`"],
        (
            [name, *(f"{values[chosen].mean():.2f}" for values in maps)]
            for name, chosen in (("Active", truth), ("Inactive", ~truth))
        ),
    )


def agreement(rng: np.random.Generator) -> None:
    """Print the largest differences from long Gibbs runs."""
    levels = simulate_levels(np.array([0, 0.01, 0.1, 0.3, 1, 10]), 120, rng)[0]
    series = np.hstack([levels, block_voxels(2, rng)])
    fit = fit_activity(series, threshold="fixed")
    draws = np.array([sample_activity(y, n_draws=N_DRAWS).snr for y in series.T])
    sampled = (
        draws.mean(axis=1),
        (draws > 0.25).mean(axis=1),
        *np.quantile(draws, [0.025, 0.975], 1),
    )
    direct = fit.snr, fit.probability, fit.snr_lower, fit.snr_upper
    print_table(
        f"Largest difference from {N_DRAWS:,} Gibbs draws, over {len(draws)} voxels",
        ["Mean of r", "P(r > 0.25)", "2.5% point", "97.5% point"],
        [[f"{gap:.4f}" for gap in np.abs(np.subtract(direct, sampled)).max(axis=1)]],
    )


def main() -> None:
    """Print the tables."""
    rng = np.random.default_rng(0)
    print_table(
        f"Coverage of the 95% interval (median estimate), {N_SERIES} series of 50 volumes",
        ["True r", "Shape and rate 10", "1", "100", "10, z-scored"],
        ([ratio, *recovery(ratio, rng)] for ratio in RATIOS),
    )
    separation(rng)
    agreement(rng)


if __name__ == "__main__":
    main()
