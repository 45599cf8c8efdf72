"""What a researcher would otherwise use. Each takes runs and returns (runs, target, source).

They follow the descriptions in Masharipov et al. 2024 (Communications Biology 7, 1402), and share
no code with boldyn's estimator. Each is given the best of a few settings, chosen on the truth.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, stats

from benchmarks.coupling.cases import Case
from bidsapp.core.arrays import Floats
from bidsapp.simulate.bold import follow_events

_STEP = 0.25  # seconds


class Peers:
    """The regressors of one case, and the methods that use them."""

    def __init__(self, case: Case) -> None:
        self.case, self.grid = case, np.arange(-30, case.seconds, _STEP) + _STEP / 2
        lags = case.times[:, None] - self.grid
        self.blur = _STEP * (stats.gamma.pdf(lags, 6) - stats.gamma.pdf(lags, 16) / 6)
        names = sorted(set(case.events.conditions))
        self.boxcars = np.column_stack([follow_events(case.events, n)(self.grid) for n in names])
        self.signs = np.array([1.0, -1.0])[: len(names)]
        self.drifts = np.column_stack([np.ones(case.times.size), case.drifts])
        canonical = self.blur @ self.boxcars
        slope = np.gradient(canonical, axis=0)
        self.mean = np.hstack([self.drifts, canonical, slope, np.gradient(slope, axis=0)])

    def correlation_difference(self, runs: Floats) -> Iterator[Floats]:
        """Compare Fisher's z of plain or whitened residuals, in labelled or weighted volumes."""
        design = self.case.design
        weights = (self.blur @ self.boxcars).clip(0).T
        on, off = weights if len(weights) == 2 else (weights[0], (1 - weights[0]).clip(0))
        for rho in (0.0, 0.4):
            left = _regress_out(_whiten(runs, rho), _whiten(self.mean, rho))
            for sides in ((design.on, design.off), (on, off)):
                yield _fisher_z(left, sides[0]) - _fisher_z(left, sides[1])

    def gppi(self, runs: Floats) -> Iterator[Floats]:
        """Regress each target on a seed's deconvolved series times each condition, with AR(1).

        The seed is the column. Conditions are centred, and the deconvolution is a ridge regression.
        """
        left = _regress_out(runs, self.mean)
        left /= left.std(axis=1, keepdims=True)
        covariance = self.blur @ self.blur.T
        centred = self.boxcars - self.boxcars.mean(axis=0)
        for ridge in (0.1, 0.4):
            noise = ridge * covariance.diagonal().mean() * np.eye(len(covariance))
            inverse = linalg.solve(covariance + noise, self.blur).T
            maps = [self.blur @ (boxcar[:, None] * inverse) for boxcar in centred.T]
            terms = np.stack([*(each @ left for each in maps), left], axis=-1)
            for rho in (0.3, 0.6):
                mean = _whiten(self.mean, rho)
                x = _regress_out(_whiten(terms.reshape(*left.shape[:2], -1), rho), mean)
                x = x.reshape(terms.shape).transpose(0, 2, 3, 1)  # (runs, seed, term, volumes)
                y = _regress_out(_whiten(left, rho), mean)
                betas = np.linalg.solve(x @ x.mT, x @ y[:, None])
                yield (self.signs @ betas[:, :, :-1]).mT

    def beta_series(self, runs: Floats) -> Iterator[Floats]:
        """Correlate the responses to single trials, fitted all at once and one by one.

        Blocks, and the gaps between them, are cut into trials of 4 or 10 s.
        """
        events = self.case.events
        if len(self.signs) == 2:
            cuts = [(events.onsets, events.durations, np.array(events.conditions) == "a")]
        else:
            starts = [np.arange(0, self.case.seconds - 10, length) for length in (4.0, 10.0)]
            cuts = [(s, s[1], follow_events(events)(s + 1) > 0) for s in starts]
        for onsets, durations, on in cuts:
            since = self.grid[:, None] - onsets
            trials = self.blur @ ((since >= 0) & (since < durations))
            sums = np.column_stack([trials @ on, trials @ ~on, self.drifts])
            separate = _regress_out(trials, sums)
            together = np.linalg.pinv(np.hstack([trials, self.drifts]))[: on.size]
            for maker in (together, (separate / np.sum(separate**2, axis=0)).T):
                betas = maker @ runs
                yield _fisher_z(betas, on) - _fisher_z(betas, ~on)


def _whiten(values: Floats, rho: float) -> Floats:
    white = values.copy()
    white[..., 1:, :] -= rho * values[..., :-1, :]
    return white


def _regress_out(values: Floats, regressors: Floats) -> Floats:
    return values - regressors @ (np.linalg.pinv(regressors) @ values)


def _fisher_z(values: Floats, weights: Floats) -> Floats:
    weights = (weights / weights.sum())[:, None]
    centred = values - np.sum(weights * values, axis=1, keepdims=True)
    products = (weights * centred).mT @ centred
    scale = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
    return np.arctanh((products / scale[:, None] / scale[..., None]).clip(-0.9999, 0.9999))
