"""False positives and power of the test of responses, beside nilearn's AR(1) GLM.

Run as `python -m benchmarks.response.calibration [real|simulated]`.
Designs are invented. A real run's own task is
in both methods' models, except in one row, where an invented design may truly resemble it.
"""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import signal, special
from threadpoolctl import threadpool_limits

from benchmarks.common import print_table
from benchmarks.response import methods
from benchmarks.response.methods import Scan
from benchmarks.simulations.tasks import evoked_responses
from bidsapp.core.arrays import Floats

Invent = Callable[[float, np.random.Generator], pd.DataFrame]

# One series in five gets a response, whose SD is this multiple of its own over √volumes.
_RESPONSE_EVERY, _RESPONSE_SIZE = 5, 4.0


def invent_blocks(seconds: float, rng: np.random.Generator) -> pd.DataFrame:
    """Return blocks of one length between 10 and 30 s, as far apart, at a random phase."""
    length = rng.uniform(10, 30)
    onsets = np.arange(rng.uniform(0, 2 * length), seconds - 10, 2 * length)
    return pd.DataFrame({"onset": onsets, "duration": length, "trial_type": "a"})


def invent_events(seconds: float, rng: np.random.Generator) -> pd.DataFrame:
    """Return events of 1 s, 4 to 14 s apart."""
    onsets = np.cumsum(rng.uniform(4, 14, int(seconds / 4)))
    return pd.DataFrame({"onset": onsets[onsets < seconds - 5], "duration": 1.0, "trial_type": "a"})


def simulate_noise(kind: str, rng: np.random.Generator) -> Scan:
    """Return 2,000 series; only the first kind is among the test's own models."""
    t_r, n = (2.0, 300) if kind == "band-passed" else (0.7, 600)
    first, second = rng.standard_normal((2, n + 200, 2000))
    if kind == "ARMA":
        poles, shares = rng.uniform(0.7, 0.95, 2000), rng.uniform(0.2, 0.8, 2000)
        for t in range(1, len(first)):
            first[t] = poles * first[t - 1] + np.sqrt(1 - poles**2) * first[t]
        noise = np.sqrt(shares) * first + np.sqrt(1 - shares) * second
    elif kind == "1/f and breathing":
        hertz = np.fft.rfftfreq(len(first), t_r)[:, None]
        power = 1 + 0.1 / np.maximum(hertz, 0.002) + 6 * np.exp(-(((hertz - 0.3) / 0.03) ** 2))
        noise = np.fft.irfft(np.fft.rfft(first, axis=0) * np.sqrt(power), axis=0)
    else:
        band = signal.butter(2, (0.01, 0.08), "bandpass", fs=1 / t_r, output="sos")
        noise = signal.sosfiltfilt(band, signal.lfilter([1], [1, -0.4], first, axis=0), axis=0)
    return Scan(noise[100:-100], t_r)


def add_response(scan: Scan, table: pd.DataFrame, rng: np.random.Generator) -> Scan:
    """Add responses, each of its own latency and undershoot, which neither method assumes."""
    series = scan.series.astype(np.float64)
    chosen = series[:, ::_RESPONSE_EVERY]
    shapes = evoked_responses(methods.to_events(table), scan.times, 20, rng)
    shapes = (shapes / shapes.std(axis=0))[:, rng.integers(20, size=chosen.shape[1])]
    spread = (chosen - scan.drifts @ (scan.drifts.T @ chosen)).std(axis=0)
    chosen += _RESPONSE_SIZE / np.sqrt(len(series)) * spread * shapes
    return replace(scan, series=series)


def measure(scans: Sequence[Scan], n_designs: int, invent: Invent) -> list[str]:
    """Return both methods' false positives, and their power at a true rate of 5%."""
    rng = np.random.default_rng(0)
    null: list[Floats] = []
    planted: list[Floats] = []
    delays = 0
    for scan in list(scans) * n_designs:
        table = invent(scan.times[-1], rng)
        z, delay = methods.run_boldyn(scan, table)
        delays += delay != 0
        null.append(np.array([z, methods.run_nilearn(scan, table)]))
        if len(null) % 2:
            active = add_response(scan, table, rng)
            both = methods.run_boldyn(active, table)[0], methods.run_nilearn(active, table)
            planted.append(np.array(both)[:, ::_RESPONSE_EVERY])
    size = np.abs(np.hstack(null))
    p = 2 * special.ndtr(-size)
    rates = [f"{100 * np.mean(row < 0.05):.1f} / {100 * np.mean(row < 0.001):.2f}" for row in p]
    power = np.mean(np.hstack(planted) > np.nanquantile(size, 0.95, axis=1)[:, None], axis=1)
    return [str(len(null)), *rates, "{:.0%} / {:.0%}".format(*power), str(delays)]


def list_cases(parts: Sequence[str]) -> Iterator[tuple[str, Sequence[Scan], int]]:
    """Yield each kind of data, with the designs to invent for each of its runs."""
    if "real" in parts:
        yield from _list_real()
    for kind in ("ARMA", "1/f and breathing", "band-passed") if "simulated" in parts else ():
        yield f"Simulated {kind}", [simulate_noise(kind, np.random.default_rng(1))], 6


def _list_real() -> Iterator[tuple[str, Sequence[Scan], int]]:
    real = {
        "Haxby": (methods.load_haxby(), 8),
        "Localizer": ([methods.load_localizer(1000)], 40),
        "Forrest, raw": ([methods.load_forrest(1000)], 40),
        "n-back regions": (methods.load_regions("nback", 2.0), 3),
    }
    for name, (scans, n_designs) in real.items():
        yield name, list(map(methods.model_task, scans)), n_designs
    yield "Haxby, its task left out", *real["Haxby"]


def main(parts: Sequence[str]) -> None:
    """Print the table."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    designs = {"blocks": invent_blocks, "events": invent_events}
    print_table(
        "Percent at p < 0.05 / p < 0.001; power of boldyn / nilearn at a true rate of 5%",
        ["Data", "Design", "Fits", "boldyn", "nilearn", "Power", "Delays taken"],
        (
            [name, design, *measure(scans, n_designs, invent)]
            for name, scans, n_designs in list_cases(parts)
            for design, invent in designs.items()
        ),
    )


if __name__ == "__main__":
    main(sys.argv[1:] or ["real", "simulated"])
