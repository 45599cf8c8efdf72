"""Clusters of voxels and connected sets of edges: false findings, power, and nilearn's answers."""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from benchmarks.common import print_table
from benchmarks.group.errors import N_SUBJECTS, PERMUTATIONS, cases
from bidsapp.core.arrays import Bools, Floats
from bidsapp.group.clusters import choose_edge_threshold
from bidsapp.stats.clusters import Neighbours, join_edges, join_voxels
from bidsapp.stats.inference import infer
from bidsapp.stats.terms import mean_term

N_NULL, N_POWER, N_PEER = 1000, 200, 20
POWER_SUBJECTS, FORMING_P, FWHM = 20, 0.001, 3.0
NULL_CASES = (
    "Mean",
    "Mean; subjects' SDs differ; gaps",
    "Slope beside a correlated true one; gaps",
    "The same, with age and gaps",
    "Outside: mean; skewed",
)


@dataclass(frozen=True)
class Space:
    """Outcomes that touch, and their (subjects, outcomes) noise of SD 1."""

    neighbours: Neighbours
    draw: Callable[[int, np.random.Generator], Floats]


def make_cube(side: int) -> Space:
    """Return a cube of voxels whose noise is smooth by `FWHM` voxels."""

    def draw(n: int, rng: np.random.Generator) -> Floats:
        white = rng.standard_normal((n, side, side, side), np.float32)
        smooth = ndimage.gaussian_filter(white, FWHM / 2.355, mode="wrap", axes=(1, 2, 3))
        return (smooth / smooth.std()).reshape(n, -1)

    return Space(join_voxels(np.argwhere(np.ones((side,) * 3)), FORMING_P), draw)


def make_network(n_nodes: int) -> Space:
    """Return undirected edges; two that share a node correlate at 0.1."""
    ends = np.triu_indices(n_nodes, 1)

    def draw(n: int, rng: np.random.Generator) -> Floats:
        nodes = 0.1**0.5 * rng.standard_normal((n, n_nodes))
        own = 0.8**0.5 * rng.standard_normal((n, len(ends[0])))
        return own + nodes[:, ends[0]] + nodes[:, ends[1]]

    return Space(join_edges(*ends, choose_edge_threshold(n_nodes)), draw)


def count_false_findings() -> list[list[str]]:
    """Return, for some cases of `errors`, the share of null studies with a significant cluster."""
    chosen = [(name, case) for name, case in cases() if name in NULL_CASES]
    found, rng = np.zeros((len(chosen), 2)), np.random.default_rng(0)
    for column, space in enumerate((make_cube(14), make_network(30))):
        for seed in range(N_NULL):
            noise = space.draw(N_SUBJECTS, rng)
            for row, (_, case) in enumerate(chosen):
                values = case.draw(lambda _, noise=noise: noise.copy(), rng)  # type: ignore[misc]
                clusters = infer(
                    values,
                    case.term,
                    neighbours=space.neighbours,
                    permutations=PERMUTATIONS,
                    seed=seed,
                ).clusters
                assert clusters
                found[row, column] += (clusters.p_fwe <= 0.05).any() / N_NULL
    return [
        [name, *map("{:.1%}".format, rates)] for (name, _), rates in zip(chosen, found, strict=True)
    ]


def list_effects() -> Iterator[tuple[str, Space, Bools, float]]:
    """Yield a name, a space, where the effect lies, and its size in SDs between subjects."""
    cube, distance = make_cube(24), np.linalg.norm(np.argwhere(np.ones((24,) * 3)) - 12, axis=1)
    yield "Ball of 257 voxels", cube, distance <= 4, 0.5
    yield "Ball of 257 voxels", cube, distance <= 4, 0.7
    yield "Ball of 7 voxels", cube, distance <= 1, 1.2
    large, small = make_network(100), make_network(10)
    first, second = large.neighbours.joints.T
    yield "15 edges among 6 of 100 regions", large, second < 6, 0.7
    yield "45 edges among 10 of 100 regions", large, second < 10, 0.5
    yield "15 unconnected edges, 100 regions", large, (first < 15) & (second == first + 50), 0.7
    yield "6 edges among 4 of 10 regions", small, small.neighbours.joints[:, 1] < 4, 0.5


def measure_power(name: str, space: Space, true: Bools, size: float) -> list[str]:
    """Return for each test the studies that find any of the effect, and the share of it found."""
    rng, hits = np.random.default_rng(1), np.zeros((N_POWER, 3))
    for seed in range(N_POWER):
        values = space.draw(POWER_SUBJECTS, rng) + size * true
        found = infer(
            values,
            mean_term(POWER_SUBJECTS),
            neighbours=space.neighbours,
            permutations=PERMUTATIONS,
            seed=seed,
        )
        assert found.clusters
        tests = found.p_fwe, found.q, found.clusters.p_of_outcomes
        hits[seed] = [np.mean(p[true] <= 0.05) for p in tests]
    return [name, f"{size:g}", *(f"{np.mean(x > 0):.0%} ({x.mean():.0%})" for x in hits.T)]


def compare_with_nilearn() -> list[object]:
    """Return how far masses and p-values are from nilearn's, and the ratio of CPU times."""
    import nibabel
    from nilearn.maskers import NiftiMasker
    from nilearn.mass_univariate import permuted_ols

    warnings.simplefilter("ignore")
    _, space, true, size = next(list_effects())
    masker = NiftiMasker(nibabel.Nifti1Image(np.ones((24,) * 3, np.int8), np.eye(4))).fit()
    rng, rows, ones = np.random.default_rng(2), [], np.ones((POWER_SUBJECTS, 1))
    for seed in range(N_PEER):
        values, start = space.draw(POWER_SUBJECTS, rng) + size * true, time.process_time()
        ours = infer(
            values, mean_term(len(ones)), neighbours=space.neighbours, permutations=499, seed=seed
        ).clusters
        middle = time.process_time()
        theirs = permuted_ols(
            ones, values, n_perm=499, random_state=seed, masker=masker, threshold=FORMING_P
        )
        assert ours
        gap = np.abs(ours.masses - theirs["mass"][0, ours.peaks]).max()
        p = ours.p_fwe[0], 10 ** -theirs["logp_max_mass"][0, ours.peaks[0]]
        rows.append([gap, *p, middle - start, time.process_time() - middle])
    gaps, our_p, their_p, our_time, their_time = np.transpose(rows)
    found = (f"{(p <= 0.05).sum()} of {N_PEER}" for p in (our_p, their_p))
    return [gaps.max(), np.abs(our_p - their_p).max(), *found, their_time.sum() / our_time.sum()]


if __name__ == "__main__":
    print_table(
        f"Null studies with a cluster at p_fwe <= 0.05, of {N_NULL} with {N_SUBJECTS} subjects",
        ["Test", "Voxels", "Edges"],
        count_false_findings(),
    )
    print_table(
        f"Of {N_POWER} studies of {POWER_SUBJECTS}: those that find the effect (its share found)",
        ["Effect", "Size (SD)", "`p_fwe`", "`q`", "Cluster"],
        (measure_power(*effect) for effect in list_effects()),
    )
    print_table(
        "Beside nilearn's permuted_ols, on the first effect",
        ["Largest gap in mass", "In p", "boldyn finds", "nilearn finds", "CPU, nilearn / boldyn"],
        [compare_with_nilearn()],
    )
