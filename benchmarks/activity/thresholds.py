"""The thresholds on pure noise and on simulated brains, and what the spatial prior adds.

Run as `python -m benchmarks.activity.thresholds`.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.activity.scores import counts, dice, fit_filtered, recall_and_precision
from benchmarks.common import print_table
from benchmarks.simulations.tasks import block_events, impulse_events
from benchmarks.simulations.voxels import SimulatedBrain, autoregress, simulate_brain
from bidsapp.activity import apply_spatial_prior
from bidsapp.activity.fit import FIXED_PROBABILITY
from bidsapp.stats.fdr import benjamini_hochberg

SHAPE = (24, 24, 16)
LENGTHS = (64, 150, 300, 1200)
COLOURS = (0.0, 0.5, 0.7)
TISSUES = {
    "55% at 0.4, 45% at 0.2": [(0.55, 0.4), (0.45, 0.2)],
    "55% at 0.5, 35% at 0.1, 10% at 0.3": [(0.55, 0.5), (0.35, 0.1), (0.1, 0.3)],
    "30% at 0.6, 70% at 0.1": [(0.3, 0.6), (0.7, 0.1)],
    "Ten equal shells from 0.6 to 0": [(0.1, colour) for colour in np.linspace(0.6, 0, 10)],
    "55% at 0.3, 35% at 0.1, 10% at 0.6": [(0.55, 0.3), (0.35, 0.1), (0.1, 0.6)],
}
rng = np.random.default_rng(0)


def brains(n_volumes: int, **options: object) -> Iterator[SimulatedBrain]:
    """Yield 10 short brains, or fewer long ones, whose results vary less."""
    for _ in range(max(2, min(10, 1200 // n_volumes))):
        yield simulate_brain(SHAPE, n_volumes, rng, **options)


def detection(n_volumes: int, **options: object) -> str:
    """Return the pooled recall and precision of the empirical threshold."""
    runs = brains(n_volumes, **options)
    return recall_and_precision(sum(counts(fit_filtered(b.series).active, b.active) for b in runs))


def false_alarms(n_volumes: int, colour: float) -> str:
    """Return the percentages of noise that the empirical, fdr and fixed thresholds pass."""
    fit = fit_filtered(autoregress(rng.standard_normal((n_volumes, 30_000), np.float32), colour))
    published = benjamini_hochberg(1 - fit.probability) <= 0.05, fit.probability > FIXED_PROBABILITY
    return " / ".join(f"{round(100 * found.mean(), 2):g}" for found in (fit.active, *published))


def tissue_alarms(n_volumes: int, tissues: list[tuple[float, float]]) -> str:
    """Return the percentage called active in brains without activity."""
    runs = brains(n_volumes, active_share=0, tissues=tissues)
    return f"{100 * np.mean([fit_filtered(brain.series).active.mean() for brain in runs]):.2f}"


def with_and_without_prior(
    n_volumes: int, *, scatter: bool = False, **options: object
) -> list[str]:
    """Return recall, precision and overlap without the spatial prior, then with it."""
    plain, prior = np.zeros((2, 3))
    for brain in brains(n_volumes, **options):
        fit, indices = fit_filtered(brain.series), np.argwhere(brain.mask)
        plain += counts(fit.active, brain.active)
        places = rng.permutation(indices) if scatter else indices
        prior += counts(apply_spatial_prior(fit, places).active, brain.active)
    return [recall_and_precision(plain), dice(plain), recall_and_precision(prior), dice(prior)]


def smooth_noise_alarms() -> list[float]:
    """Return the percentages active without and with the prior, in 30 brains of smooth noise."""
    shares = []
    for _ in range(30):
        brain = simulate_brain(SHAPE, 150, rng, active_share=0, fwhm=4)
        fit = fit_filtered(brain.series)
        with_prior = apply_spatial_prior(fit, np.argwhere(brain.mask))
        shares.append((fit.active.mean(), with_prior.active.mean()))
    return list(100 * np.mean(shares, axis=0))


def main() -> None:
    """Print the tables."""
    lengths = [f"{n} volumes" for n in LENGTHS]
    print_table(
        "Percent of pure noise called active: empirical / fdr / fixed",
        ["Noise", *lengths],
        ([f"AR({c:g})", *(false_alarms(n, c) for n in LENGTHS)] for c in COLOURS),
    )
    print_table(
        "Recall / precision on brains with smooth noise and a response of 1.5 noise SDs",
        ["Noise", "Active", *lengths, "64 volumes, 2 SDs"],
        (
            [f"AR({c:g})", f"{share:.0%}"]
            + [detection(n, active_share=share, tissues=[(1, c)]) for n in LENGTHS]
            + [detection(64, active_share=share, tissues=[(1, c)], amplitude=2)]
            for c in COLOURS
            for share in (0.01, 0.1)
        ),
    )
    designs = {
        "Blocks of 20 s": lambda n: block_events(2 * n, on=20, off=20),
        "Blocks of 10 s": lambda n: block_events(2 * n, on=10, off=10),
        "Events every 12 s": lambda n: impulse_events(2 * n, interval=12, rng=rng),
    }
    print_table(
        "Recall / precision for weaker and faster responses, in 5% of voxels under AR(0.3) noise",
        ["Design", "Response in noise SDs", *lengths[:3]],
        (
            [name, size, *(detection(n, amplitude=size, events=events(n)) for n in LENGTHS[:3])]
            for name, events in designs.items()
            for size in (0.5, 1.0)
        ),
    )
    print_table(
        "Noise colour by tissue. Recall / precision at 5% active (percent active when none is)",
        ["Tissues and their AR(1) coefficients", *lengths],
        (
            [name, *(f"{detection(n, tissues=t)} ({tissue_alarms(n, t)})" for n in LENGTHS)]
            for name, t in TISSUES.items()
        ),
    )
    cases = {
        "Weak blobs (0.7 SD)": {"amplitude": 0.7},
        "Weak blobs, unsmoothed noise": {"amplitude": 0.7, "fwhm": 0},
        "Weak blobs, noise smooth over 4 voxels": {"amplitude": 0.7, "fwhm": 4},
        "Clear blobs (1.5 SD)": {},
        "Weak scattered voxels": {"amplitude": 0.7, "scatter": True},
    }
    print_table(
        "The spatial prior, at 150 volumes",
        ["Activity", "Without: recall / precision", "Dice", "With: recall / precision", "Dice"],
        ([name, *with_and_without_prior(150, **options)] for name, options in cases.items()),
    )
    print_table(
        "Percent called active in noise that is smooth over 4 voxels",
        ["Without the prior", "With it"],
        [smooth_noise_alarms()],
    )


if __name__ == "__main__":
    main()
