"""The published Gibbs sampler: slow, but it yields draws, and it checks the direct route."""

from dataclasses import dataclass

import numpy as np

from bidsapp.activity.cleaning import plan_cleaning
from bidsapp.activity.model import LevelModel
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import UnusableValueError
from bidsapp.jit import kernel


@dataclass(frozen=True)
class GibbsDraws:
    """Posterior draws for one series.

    Attributes
    ----------
    snr, noise_variance, drift_variance
        (draws,): r, V and W.
    level
        (volumes,): the posterior mean of the level, censored volumes included.
    """

    snr: Floats
    noise_variance: Floats
    drift_variance: Floats
    level: Floats


def sample_activity(
    series: Floats,
    *,
    sample_mask: Bools | None = None,
    confounds: Floats | None = None,
    model: LevelModel | None = None,
    standardize: bool = True,
    n_draws: int = 5000,
    n_burn_in: int = 1000,
    seed: int = 0,
) -> GibbsDraws:
    """Sample the posterior of one voxel by the published Gibbs scheme.

    Each sweep draws V, then the level by forward filtering and backward sampling, then W. The
    chain moves slowly where r is near zero, so inactive voxels need many draws.

    Parameters
    ----------
    series
        (volumes,).
    sample_mask, confounds, model, standardize
        As in `fit_activity`.
    n_draws, n_burn_in
        Sweeps that are kept, and sweeps that are dropped before them.
    seed
        Of the random stream.

    Returns
    -------
    GibbsDraws
        Draws of r, V and W, and the mean level.

    Examples
    --------
    >>> series = np.random.default_rng(0).standard_normal(200) + 2 * np.sin(np.arange(200) / 4)
    >>> draws = sample_activity(series, n_draws=500)
    >>> draws.snr.shape, bool(draws.snr.mean() > 0.25)
    ((500,), True)
    """
    model = model or LevelModel()
    series = np.asarray(series)
    if series.ndim != 1:
        raise ValueError(f"series must have shape (volumes,), not {series.shape}.")
    if n_draws < 1 or n_burn_in < 0:
        raise UnusableValueError("n_draws must be positive and n_burn_in must not be negative.")
    cleaning = plan_cleaning(series[:, None], sample_mask, confounds, standardize)
    cleaned, _, usable = cleaning.apply(series[:, None])
    if not usable[0]:
        raise UnusableValueError("series must be finite and must vary over the kept volumes.")
    y = np.full(series.size + 1, np.nan)
    y[cleaning.kept + 1] = cleaned[:, 0]
    noise, drift, level = _run_chain(
        y,
        float(model.persistence),
        (float(model.noise_shape), float(model.noise_rate)),
        (float(model.drift_log_mean), float(model.drift_log_variance)),
        (float(model.initial_mean), float(model.initial_variance)),
        n_draws,
        n_burn_in,
        np.random.default_rng(seed),
    )
    return GibbsDraws(drift / noise, noise, drift, level[1:])


@kernel()
def _run_chain(
    y: Floats,
    g: float,
    noise_prior: tuple[float, float],
    drift_prior: tuple[float, float],
    initial: tuple[float, float],
    n_draws: int,
    n_burn_in: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """Return draws of V and W, and the mean level; `y` is NaN at time 0 and where censored.

    With x the level, and m and C its filtered mean and variance, a sweep draws::

        1 / V  ~ Gamma(shape + n / 2, rate + Σ (y(t) - x(t))² / 2)
        x(t)   ~ N(m(t) + G B (x(t+1) - G m(t)), B W),    B = C(t) / (G² C(t) + W),  t descending
        1 / W' ~ Gamma(T / 2, Σ (x(t+1) - G x(t))² / 2),  accepted by the ratio of log W's prior

    The second line is forward filtering, backward sampling (Carter and Kohn, 1994).
    """
    n = y.size
    noise, drift, mean_level = np.empty(n_draws), np.empty(n_draws), np.zeros(n)
    level, m, c = np.zeros(n), np.empty(n), np.empty(n)
    w = 1.0
    for sweep in range(-n_burn_in, n_draws):
        shape, rate = noise_prior
        for t in range(1, n):
            if not np.isnan(y[t]):
                shape += 0.5
                rate += (y[t] - level[t]) ** 2 / 2
        v = rate / rng.standard_gamma(shape)

        m[0], c[0] = initial
        for t in range(1, n):
            m[t], c[t] = g * m[t - 1], g * g * c[t - 1] + w
            if not np.isnan(y[t]):
                gain = c[t] / (c[t] + v)
                m[t] += gain * (y[t] - m[t])
                c[t] = gain * v
        level[-1] = m[-1] + np.sqrt(c[-1]) * rng.standard_normal()
        squared_steps = 0.0
        for t in range(n - 2, -1, -1):
            share = c[t] / (g * g * c[t] + w)
            level[t] = m[t] + g * share * (level[t + 1] - g * m[t])
            level[t] += np.sqrt(share * w) * rng.standard_normal()
            squared_steps += (level[t + 1] - g * level[t]) ** 2

        # W has no standard conditional law: propose from its likelihood, accept by its prior.
        proposal = squared_steps / 2 / rng.standard_gamma((n - 1) / 2)
        centre, variance = drift_prior
        loss = ((np.log(proposal) - centre) ** 2 - (np.log(w) - centre) ** 2) / (2 * variance)
        if rng.random() < np.exp(-loss):
            w = proposal

        if sweep >= 0:
            noise[sweep], drift[sweep] = v, w
            for t in range(n):
                mean_level[t] += level[t] / n_draws
    return noise, drift, mean_level
