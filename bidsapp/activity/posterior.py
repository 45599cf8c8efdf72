"""The posterior of the signal-to-noise ratio, by integration over log r and log V.

::

    p(log r | y) ∝ ∫ N(y; m0 g, V S(r) + C0 g g') p(log V) p(log W = log r + log V) d log V

S and g are those of `likelihood`. The integral is taken by Laplace's method (Tierney and Kadane,
1986) at each node of a grid in log r, and the nodes are summed by the trapezoid rule.
"""

from dataclasses import dataclass

import numpy as np

from bidsapp.activity.likelihood import FilterBank, build_filters
from bidsapp.activity.model import LevelModel
from bidsapp.core.arrays import Floats, Ints
from bidsapp.jit import kernel

# Nodes lie this many of the smallest possible posterior SDs apart.
_SPACING = 1.1
# In the flat tail towards r = 0, the spacing grows by this much per unit of log r.
_WIDENING = 0.25
_NEWTON_TOLERANCE = 0.05
_MAX_NEWTON_STEPS = 100
# Densities further below the peak count as this far, which keeps clear of subnormal numbers.
_LOG_FLOOR = -70.0


@dataclass(frozen=True)
class RatioGrid:
    """Nodes in log r, evenly spaced in a smooth function of it, one of them at the threshold.

    Attributes
    ----------
    log_ratios, widths
        (nodes,): the nodes and their quadrature weights.
    threshold_node
        Index of the node at r0.
    """

    model: LevelModel
    log_ratios: Floats
    widths: Floats
    threshold_node: int
    filters: FilterBank

    def summarise(self, cleaned: Floats) -> Floats:
        """Return posterior summaries of (kept, voxels) as six rows.

        They are the mean of r, its 2.5% and 97.5% points, P(r > r0), P(r <= r0) and the mean of V.
        """
        log_mass, noise = self._integrate_noise(cleaned)
        log_mass -= log_mass.max(axis=0)
        np.maximum(log_mass, _LOG_FLOOR, out=log_mass)
        mass = np.exp(log_mass)
        total = mass.sum(axis=0)
        mean = np.einsum("j,jv->v", np.exp(self.log_ratios).astype(mass.dtype), mass) / total
        tails = _tails(mass, log_mass, self.log_ratios, self.widths, self.threshold_node)
        return np.vstack([mean, tails, np.einsum("jv,jv->v", noise, mass) / total])

    def _integrate_noise(self, cleaned: Floats) -> tuple[Floats, Floats]:
        """Return each node's log mass and its mean of V, both (nodes, voxels).

        The integrand in u = log V is a log-gamma density, which Laplace's method gets right up to
        a constant, times factors that vary slowly. With the published priors the starting point
        is already within tolerance of the mode.
        """
        model, filters = self.model, self.filters
        if model.initial_mean:
            cleaned = cleaned - model.initial_mean * filters.start[:, None]
        shape = model.noise_shape + len(cleaned) / 2
        rate = model.noise_rate + filters.quadratic_forms(cleaned) / 2
        start_fit = filters.start_projections(cleaned) ** 2 * (model.initial_variance / 2)
        start_spread = model.initial_variance * filters.start_information[:, None]
        log_drift_offset = (self.log_ratios - model.drift_log_mean).astype(rate.dtype)[:, None]
        prior_precision = 1 / model.drift_log_variance

        noise = (rate - start_fit / (rate / shape + start_spread)) / (shape - 0.5)
        for _ in range(_MAX_NEWTON_STEPS):
            log_noise = np.log(noise)
            inverse_spread = 1 / (noise + start_spread)
            explained = start_fit * inverse_spread
            misfit = (rate - explained) / noise
            deviation = log_noise + log_drift_offset
            slope = misfit - (shape - 0.5) - prior_precision * deviation
            slope -= (explained + noise / 2) * inverse_spread
            curvature = misfit + prior_precision
            step = slope / curvature
            if max(step.max(), -step.min()) < _NEWTON_TOLERANCE:
                break
            noise *= np.exp(np.clip(step, -1, 1))

        log_mass = slope * step + np.log(inverse_spread / curvature)
        log_mass -= prior_precision * deviation**2
        log_mass /= 2
        log_mass -= (shape - 0.5) * log_noise + misfit
        log_mass += (np.log(self.widths) - filters.log_determinant / 2).astype(rate.dtype)[:, None]
        return log_mass, noise * (1 + step + 1 / curvature)


def build_grid(
    model: LevelModel, kept: Ints, snr_threshold: float, mean_square: float, dtype: np.dtype
) -> RatioGrid:
    """Lay out the nodes for series whose mean square is at most `mean_square`."""
    shape = model.noise_shape + kept.size / 2
    log_threshold = np.log(snr_threshold)
    log_drifts = (np.log(mean_square), model.drift_log_mean)
    # V lies above its prior's rate over its posterior's shape, and below the series' mean square.
    highest = max(log_drifts) + np.log(20 * shape / model.noise_rate)
    largest_noise = max(mean_square, model.noise_rate / model.noise_shape)
    lowest = min(log_drifts) - 4.5 * np.sqrt(model.drift_log_variance) - np.log(20 * largest_noise)

    fine = np.linspace(min(lowest, log_threshold - 1), max(highest, log_threshold + 1), 2000)
    spacing = _spacing(fine, model, kept.size)
    position = np.append(0, np.cumsum(np.diff(fine) * 2 / (spacing[1:] + spacing[:-1])))
    position -= np.interp(log_threshold, fine, position)
    nodes = np.arange(np.ceil(position[0]), position[-1])
    log_ratios = np.interp(nodes, position, fine)
    return RatioGrid(
        model=model,
        log_ratios=log_ratios,
        widths=np.interp(log_ratios, fine, spacing),
        threshold_node=-int(nodes[0]),
        filters=build_filters(np.exp(log_ratios), kept, model.persistence, dtype),
    )


def _spacing(log_ratios: Floats, model: LevelModel, n_kept: int) -> Floats:
    """Return the node spacing, from the Fisher information about log W and log V."""
    frequencies = np.pi * (np.arange(200) + 0.5)[:, None] / 200
    level_power = 1 / np.abs(1 - model.persistence * np.exp(1j * frequencies)) ** 2
    level_share = 1 / (1 + np.exp(np.minimum(-log_ratios, 300)) / level_power)
    # The first power, where the information has the second, allows for series unlike the model.
    about_drift = n_kept / 2 * level_share.mean(axis=0) + 1 / model.drift_log_variance
    about_noise = model.noise_shape + n_kept / 2
    spacing = np.minimum(
        _SPACING * np.sqrt(1 / about_drift + 1 / about_noise), np.sqrt(model.drift_log_variance)
    )
    slack = _WIDENING * log_ratios
    return np.minimum.accumulate((spacing + slack)[::-1])[::-1] - slack


@kernel()
def _tails(
    mass: Floats, log_mass: Floats, log_ratios: Floats, widths: Floats, threshold_node: int
) -> Floats:
    """Return the 95% interval, P(r > r0) and P(r <= r0), as (4, voxels).

    The distribution function at node j is (Σ_{i<j} mass(i) + share(j) mass(j)) / Σ mass, with
    the share of `_mass_left_of_node`.
    """
    n_nodes, n_voxels = mass.shape
    before = np.zeros((n_nodes + 1, n_voxels))
    after = np.zeros(n_voxels)
    for j in range(n_nodes):
        for v in range(n_voxels):
            before[j + 1, v] = before[j, v] + mass[j, v]
            after[v] += mass[j, v] if j > threshold_node else 0.0
    out = np.empty((4, n_voxels))
    for v in range(n_voxels):
        total = before[n_nodes, v]
        for side in range(2):
            target = total * (0.975 if side else 0.025)
            out[side, v] = np.exp(_quantile(mass, log_mass, before, log_ratios, widths, v, target))
        lower_part = _mass_left_of_node(mass, log_mass, threshold_node, v)
        out[2, v] = (after[v] + mass[threshold_node, v] - lower_part) / total
        out[3, v] = (before[threshold_node, v] + lower_part) / total
    return out


@kernel(inline="always")
def _mass_left_of_node(mass: Floats, log_mass: Floats, node: int, v: int) -> float:
    """Return the part of a node's mass that belongs to the integral up to that node.

    It is a half in the trapezoid rule. Exact here for an exponential density, it keeps small tail
    probabilities accurate: share = 1 / s - 1 / (exp(s) - 1), where the log mass rises by s a node.
    """
    slope = (log_mass[min(node + 1, len(mass) - 1), v] - log_mass[max(node - 1, 0), v]) / 2
    share = 0.5 - slope / 12 if abs(slope) < 0.1 else 1 / slope - 1 / (np.exp(1.0 * slope) - 1)
    return share * mass[node, v]


@kernel(inline="always")
def _quantile(
    mass: Floats,
    log_mass: Floats,
    before: Floats,
    log_ratios: Floats,
    widths: Floats,
    v: int,
    target: float,
) -> float:
    """Return the log r below which voxel `v` has the mass `target`.

    Between two nodes the log density is taken to rise linearly, by s. The share u of their mass
    then lies within log(1 + u (exp(s) - 1)) / s of the way.
    """
    node, beyond = 0, len(mass) - 1
    while beyond - node > 1:
        middle = (node + beyond) // 2
        if before[middle, v] <= target:
            node = middle
        else:
            beyond = middle
    at_node = before[node, v] + _mass_left_of_node(mass, log_mass, node, v)
    other = node - 1 if target < at_node and node > 0 else node + 1
    at_other = before[other, v] + _mass_left_of_node(mass, log_mass, other, v)
    share = min(max((target - at_node) / (at_other - at_node), 0.0), 1.0)
    rise = 1.0 * (log_mass[other, v] - log_mass[node, v])
    if abs(rise) > 1e-3:
        share = np.log(1 + share * (np.exp(rise) - 1)) / rise
    bend = (other - node) * (widths[other] - widths[node]) * share * (share - 1) / 2
    return log_ratios[node] + share * (log_ratios[other] - log_ratios[node]) + bend
