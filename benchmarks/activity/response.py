"""Errors of the time to peak and the duration, for responses of known shape.

Run as `python -m benchmarks.activity.response`.
"""

import numpy as np

from benchmarks.activity.scores import fit_filtered
from benchmarks.common import print_table
from benchmarks.simulations.tasks import block_events, impulse_events
from benchmarks.simulations.voxels import autoregress
from bidsapp.activity import measure_response
from bidsapp.signals.events import Events

T_R = 2.0
TIMES = T_R * np.arange(200)
STEP = 0.05
LAGS = np.arange(0, 60, STEP)


def errors(events: Events, rng: np.random.Generator) -> list[str]:
    """Return the bias and the RMS error of both times, for a response of 1.5 noise SDs."""
    stimulus = np.ones(max(1, round(events.durations[0] / STEP)))
    bumps = (LAGS**6 * np.exp(-6 * LAGS / peak) for peak in np.linspace(4, 7, 300))
    shapes = np.array([np.convolve(bump, stimulus)[: LAGS.size] for bump in bumps])
    since = TIMES[:, None] - events.onsets
    evoked = np.transpose([np.interp(since, LAGS, shape).sum(axis=1) for shape in shapes])
    series = autoregress(rng.standard_normal(evoked.shape), 0.3) + 1.5 * evoked / evoked.std(axis=0)
    on = evoked[:, 0] > evoked[:, 0].mean()
    maps = measure_response(
        series,
        fit_filtered(series),
        on=on,
        off=~on,
        onsets=events.onsets,
        durations=events.durations,
        t_r=T_R,
    )
    widths = STEP * (shapes > shapes.max(axis=1, keepdims=True) / 2).sum(axis=1)
    misses = maps.time_to_peak - LAGS[shapes.argmax(axis=1)], maps.duration - widths
    return [f"{miss.mean():+.1f} / {np.sqrt(np.mean(miss**2)):.1f}" for miss in misses]


def main() -> None:
    """Print the table."""
    rng = np.random.default_rng(0)
    designs = {
        f"Events about {s} s apart": impulse_events(400, interval=s, rng=rng) for s in (6, 20)
    }
    designs |= {f"Blocks of {s} s": block_events(400, on=s, off=20) for s in (5, 10, 20)}
    print_table(
        "Bias / RMS error in seconds, 200 volumes at a TR of 2 s",
        ["Design", "Time to peak", "Duration"],
        ([name, *errors(events, rng)] for name, events in designs.items()),
    )


if __name__ == "__main__":
    main()
