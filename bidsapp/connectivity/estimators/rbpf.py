"""The Rao-Blackwellised particle smoother: every edge is constant, drifts or jumps.

It is a particle Gibbs sampler. A sweep redraws each edge given the others (`sweep`), shifts all
the edges of a row together so that collinear regions mix, and redraws the noise and the shares
of the network's edges that jump and that are of each size. The shares of the drifts are those
that the Kalman smoother learned. The noise is Student's t with a learned tail, so that a spike in
the data is not taken for a jump.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import gammaln

from bidsapp.connectivity.estimators.edge import level_priors
from bidsapp.connectivity.estimators.kalman import Variances, learn_variances
from bidsapp.connectivity.estimators.regression import Regression
from bidsapp.connectivity.estimators.sweep import EdgePrior, Edges, sweep_edges
from bidsapp.connectivity.results import Trajectories
from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.threads import map_threads

WARM_UP_SWEEPS = 10
KEPT_SWEEPS = 40

_QUIET_JUMP_CHANCE = 0.2
_RESTLESS_ABOVE = 0.15
_N_SCALES = 4
_TAILS = np.array([3.0, 5.0, 10.0, 30.0, 1000.0])
_TAIL_CONSTANTS = gammaln((_TAILS + 1) / 2) - gammaln(_TAILS / 2) - 0.5 * np.log(_TAILS)
_UNSETTLED_ABOVE = 0.5


@dataclass(frozen=True)
class _ChainResult:
    """What a chain's kept sweeps give; `mean` and `variance` are (target, source, volumes)."""

    mean: Floats
    variance: Floats
    noise: Floats


def fit_rbpf(
    regression: Regression, *, n_particles: int, n_repetitions: int, seed: int, n_threads: int
) -> Trajectories:
    """Pool `n_repetitions` independent chains on a regression of unit-variance series."""
    start = learn_variances(regression, n_threads=1)
    seeds = np.random.SeedSequence(seed).spawn(n_repetitions)
    chains = map_threads(partial(_run_chain, regression, start, n_particles), seeds, n_threads)
    means = np.array([chain.mean for chain in chains])
    between = means.var(axis=0)
    variance = np.mean([chain.variance for chain in chains], axis=0) + between
    noise = np.mean([chain.noise for chain in chains], axis=0)

    diagnostics: dict[str, object] = {
        "Sweeps": KEPT_SWEEPS,
        "VarianceInflation": start.inflation.round(2).tolist(),
    }
    warnings = []
    if n_repetitions > 1:
        squared_errors = between.mean(axis=2) / (n_repetitions - 1)
        error = np.sqrt(np.max(squared_errors / np.maximum(variance.mean(axis=2), 1e-300)))
        typical = np.sqrt(squared_errors.sum() / variance.mean(axis=2).sum())
        diagnostics["TypicalMonteCarloError"] = round(float(typical), 3)
        diagnostics["LargestMonteCarloError"] = round(float(error), 3)
        if error > _UNSETTLED_ABOVE:
            warnings.append(
                f"The particle smoother's repetitions disagree: for one connection the Monte "
                f"Carlo error is {error:.0%} of its standard deviation. Use more repetitions."
            )
    return Trajectories(
        np.ascontiguousarray(means.mean(axis=0).transpose(2, 0, 1), np.float32),
        np.ascontiguousarray(np.sqrt(variance).transpose(2, 0, 1), np.float32),
        np.maximum(noise, regression.noise_floor),
        diagnostics,
        tuple(warnings),
    )


def _run_chain(
    regression: Regression, start: Variances, n_particles: int, seed: np.random.SeedSequence
) -> _ChainResult:
    chain = _Chain(regression, start, n_particles, np.random.default_rng(seed))
    edges = chain.edges
    # Jumps are sought mainly in edges that have shown some change. The odds are fixed before the
    # kept sweeps, so the posterior is unaffected.
    jump_chances = np.where(edges.drift > 0, 1.0, _QUIET_JUMP_CHANCE)
    for done in range(WARM_UP_SWEEPS):
        chain.sweep(np.maximum(jump_chances, done % 2))
        jump_chances[edges.paths.std(axis=2) > _RESTLESS_ABOVE] = 1.0
    paths, squares, luck = np.zeros((3, *edges.paths.shape))
    shift_luck, noise = np.zeros(jump_chances.shape), np.zeros(regression.n_regions)
    for _ in range(KEPT_SWEEPS):
        shift_luck += chain.sweep(jump_chances)
        paths += edges.paths
        squares += edges.paths**2
        luck += edges.luck
        noise += np.sum(chain.residuals**2, axis=1) / regression.n_valid
    # Luck has mean zero, so taking it out removes Monte Carlo error and adds no bias. A path owes
    # its shape to its own draw, and its height to the joint shift that came after.
    luck += (shift_luck - luck.mean(axis=2))[..., None]
    mean = (paths - luck) / KEPT_SWEEPS
    variance = (squares - 2.0 * mean * paths) / KEPT_SWEEPS + mean**2
    return _ChainResult(mean, np.maximum(variance, 0.0), noise / KEPT_SWEEPS)


class _Chain:
    """The sampler's state, started from the Kalman smoother. Time is the last axis throughout."""

    def __init__(
        self,
        regression: Regression,
        start: Variances,
        n_particles: int,
        generator: np.random.Generator,
    ) -> None:
        targets = range(regression.n_regions)
        self.regression, self.n_particles, self.generator = regression, n_particles, generator
        self.noise, self.inflation = start.noise, start.inflation
        self.drift_shares = start.drift_shares
        self.levels = level_priors(regression.n_regions, _N_SCALES)
        self.own = np.eye(regression.n_regions, dtype=bool)
        self.free = ~self.own if regression.lag == 0 else np.ones_like(self.own)
        self.sources = np.array([regression.row(target)[0].T for target in targets], order="C")
        paths = np.array([start.smooth(regression, target).mean.T for target in targets], order="C")
        self.edges = Edges(
            jumping=np.zeros(start.drift.shape, bool),
            scale=np.abs(np.log(start.level[..., None] / self.levels)).argmin(axis=2),
            drift=start.drift.copy(),
            level_sum=np.zeros(start.drift.shape),
            jumps=np.zeros(paths.shape, bool),
            paths=paths,
            luck=np.zeros_like(paths),
        )
        fitted = np.einsum("ijt,ijt->it", self.sources, paths)
        self.residuals = np.ascontiguousarray(regression.targets.T - fitted)

    def sweep(self, jump_chances: Floats) -> Floats:
        """Redraw everything once; see `sweep_edges` for `jump_chances`.

        Returns how far each edge's part of the joint shift fell from its conditional mean.
        """
        scale = self._draw_noise()
        sources, residuals = self.sources * scale[:, None], self.residuals * scale
        prior = self._draw_prior()
        order = np.ascontiguousarray(self.generator.permutation(np.argwhere(self.free)))
        sweep_edges(
            sources,
            residuals,
            self.edges,
            prior,
            order,
            jump_chances,
            self.n_particles,
            self.generator,
        )
        n_levels = 1 + np.count_nonzero(self.edges.jumps, axis=2)
        shifts, luck = self._draw_shifts(sources, residuals, n_levels)
        self.edges.paths[:] += shifts[..., None]
        self.edges.level_sum[:] += shifts * n_levels
        self.residuals = residuals / scale - np.einsum("ijt,ij->it", self.sources, shifts)
        return luck

    def _draw_noise(self) -> Floats:
        """Redraw each row's tail and scale; return one over the noise SD of (target, volume).

        The likelihood is raised to one over the row's variance inflation, and is then still a
        mixture of normals with a gamma weight on each volume. With ``c`` that inflation::

            weight[t] ~ Gamma(shape (tail + 1) / 2c, rate (tail + residual[t]**2 / noise) / 2)
            noise = sum(weight residual**2) / chi-square(volumes / c)
        """
        generator, valid, inflation = self.generator, self.regression.valid, self.inflation[:, None]
        squares = self.residuals[:, valid] ** 2
        n_valid, standardised = squares.shape[1], squares / self.noise[:, None]
        misfit = np.log1p(standardised[:, None] / _TAILS[:, None]).sum(axis=2)
        log_likelihood = (n_valid * _TAIL_CONSTANTS - (_TAILS + 1) / 2 * misfit) / inflation
        tail = _TAILS[np.argmax(log_likelihood + generator.gumbel(size=misfit.shape), axis=1), None]
        weights = generator.gamma((tail + 1) / (2 * inflation), 2 / (tail + standardised))
        weights = np.maximum(weights, 1e-12)
        noise = np.sum(weights * squares, axis=1) / generator.chisquare(n_valid / self.inflation)
        self.noise = np.maximum(noise, self.regression.noise_floor)
        scale = np.ones_like(self.residuals)
        scale[:, valid] = np.sqrt(weights / self.noise[:, None])
        return scale

    def _draw_prior(self) -> EdgePrior:
        """Redraw the share of jumping edges, and those of the scales among the others.

        A region's influence on itself is usually far larger than the others, and has its own.
        """
        jumping, scale = self.edges.jumping, self.edges.scale
        others = self.free & ~jumping
        share = self.generator.beta(0.5 + jumping.sum(), 2.0 * len(scale) + others.sum())
        scales = np.empty((*scale.shape, _N_SCALES))
        for group in (self.own, ~self.own):
            counts = np.bincount(scale[group & others], minlength=_N_SCALES)
            scales[group] = self.generator.dirichlet(1.0 + counts)
        return EdgePrior(self.levels, scales, self.drift_shares, share)

    def _draw_shifts(
        self, sources: Floats, residuals: Floats, n_levels: Ints
    ) -> tuple[Floats, Floats]:
        """Draw an offset for every whole path, jointly within each row; also return its luck."""
        level = self.levels[self.edges.scale]
        precision = sources @ sources.transpose(0, 2, 1)
        precision[:, self.own] += n_levels / level
        pull = np.einsum("ijt,it->ij", sources, residuals) - self.edges.level_sum / level
        spread = np.linalg.cholesky(precision) @ self.generator.standard_normal((*pull.shape, 1))
        solved = np.linalg.solve(precision, np.concatenate([pull[..., None], spread], axis=2))
        return solved.sum(axis=2), solved[..., 1]
