"""What a change may look like, and what a series of scores says of each possibility.

A course is a Gaussian prior on a few orthonormal patterns in time. If a score's load on pattern k
is ``c[k]``, in units of its noise, and the course gives that load the variance ``v[k]``, then::

    w = v / (1 + v)                                 the share of a load that is believed
    log Bayes factor = sum(w c**2 - log(1 + v)) / 2
    load | data ~ N(w c, w)

A rhythm or a drift spreads its variance over the slow cosines, and a step has one pattern of its
own. Every course comes in two sizes, and the posterior is the average over all of them.
"""

from dataclasses import dataclass

import numpy as np

from bidsapp.core.arrays import Floats

_SHORTEST_HALF_CYCLE = 8  # volumes
_MOST_COSINES = 96
_N_STEPS = 24
_RHYTHM_WIDTH = 1.0  # cosines: a rhythm of any phase spreads over its neighbours
_DRIFT_TIMES = (1 / 30, 1 / 10)  # of the run
_SHARES = {"rhythm": 0.3, "drift": 0.3, "step": 0.4}
SIZES = {0.25: 0.95, 0.5: 0.05}
"""The SDs over time that a change may give a score of variance 1, with their probabilities."""


@dataclass(frozen=True)
class Courses:
    """The prior on a change, for series of one length.

    Attributes
    ----------
    patterns : float32 array of shape (patterns, volumes)
        `n_cosines` cosines and then the steps, each of mean 0 and length 1.
    belief : float32 array of shape (courses, patterns)
        ``w`` above.
    log_prior : float32 array of shape (courses,)
        The log probability of a course, less ``sum(log(1 + v)) / 2``.
    """

    patterns: Floats
    n_cosines: int
    belief: Floats
    log_prior: Floats

    @classmethod
    def build(cls, n_volumes: int, inflation: float) -> "Courses":
        """Return the prior for scores of which `inflation` volumes are worth one."""
        time = (np.arange(n_volumes) + 0.5) / n_volumes
        k = np.arange(1, np.clip(n_volumes // _SHORTEST_HALF_CYCLE, 2, _MOST_COSINES) + 1)
        at = (np.arange(_N_STEPS) + 1.5) / (_N_STEPS + 2)
        patterns = np.vstack([np.cos(np.pi * np.outer(k, time)), time > at[:, None]])
        patterns -= patterns.mean(axis=1, keepdims=True)
        patterns /= np.linalg.norm(patterns, axis=1, keepdims=True)

        rhythms = np.exp(-0.5 * ((k - k[1:, None]) / _RHYTHM_WIDTH) ** 2)
        drifts = 1 / (1 + (np.pi * np.outer(_DRIFT_TIMES, k)) ** 2)
        smooth, balance = np.vstack([rhythms, drifts]), 4 * at * (1 - at)
        power = np.zeros((len(smooth) + _N_STEPS, len(patterns)))
        power[: len(smooth), : len(k)] = smooth / smooth.sum(axis=1, keepdims=True)
        power[len(smooth) :, len(k) :] = np.diag(balance)
        odds = {"rhythm": 1 / k[1:], "drift": np.ones(len(drifts)), "step": balance}
        prior = np.concatenate([_SHARES[kind] * each / each.sum() for kind, each in odds.items()])

        variance = np.vstack([size**2 * n_volumes / inflation * power for size in SIZES])
        log_prior = np.log(np.outer([*SIZES.values()], prior)).ravel()
        log_prior -= np.log1p(variance).sum(axis=1) / 2
        belief = variance / (1 + variance)
        return cls(
            patterns.astype(np.float32),
            len(k),
            belief.astype(np.float32),
            log_prior.astype(np.float32),
        )

    def weigh(self, loads: Floats) -> tuple[Floats, Floats]:
        """Return the log Bayes factor of a change, and each course's probability given one.

        `loads` is (..., patterns); the results are (...) and (..., courses).
        """
        odds = np.square(loads) @ (self.belief.T / 2) + self.log_prior
        top = odds.max(axis=-1, keepdims=True)
        odds -= top
        np.exp(np.maximum(odds, -60.0, out=odds), out=odds)  # denormals would be slow
        total = odds.sum(axis=-1, keepdims=True)
        odds /= total
        return (top + np.log(total))[..., 0], odds

    def average(self, loads: Floats, chances: Floats, gains: Floats) -> tuple[Floats, Floats]:
        """Return the first and second moments of the change at each volume, (edges, volumes).

        `loads` (scores, edges, patterns) are rival accounts of each edge. `chances` (scores, edges,
        courses) sums to 1 for an edge, and `gains` (scores, edges) turns a load into a change.
        Steps exclude one another, so their moments are exact; those of the cosines leave out the
        covariance between two loads.
        """
        gains = gains[..., None]
        believed, twice = chances @ self.belief, chances @ self.belief**2
        first = np.sum(gains * believed * loads, axis=0)
        second = np.sum(gains**2 * (twice * loads**2 + believed), axis=0)
        n = self.n_cosines
        is_smooth = self.belief[:, :n].any(axis=1).astype(np.float32)
        share = np.maximum(np.sum(chances @ is_smooth, axis=0), 1e-20)[:, None]
        smooth = first[:, :n] @ self.patterns[:n]
        second[:, :n] -= first[:, :n] ** 2 / share
        mean = smooth + first[:, n:] @ self.patterns[n:]
        return mean, smooth**2 / share + second @ self.patterns**2
