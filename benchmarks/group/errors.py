"""Family-wise error of each kind of test on null studies of 40 subjects, over edges and voxels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from benchmarks.common import print_table
from bidsapp.core.arrays import Floats
from bidsapp.stats.inference import infer
from bidsapp.stats.terms import Term, covariate_model, mean_term

N_SUBJECTS = 40
N_STUDIES = 2000
PERMUTATIONS = 199  # with the data as they are, 200: p_fwe <= 0.05 then has a level of just 5%

Noise = Callable[[np.random.Generator], Floats]


def edges(rng: np.random.Generator) -> Floats:
    """Return (subjects, 64) values; edges that share a target or a source correlate at 0.25."""
    own, rows, columns = (rng.standard_normal((N_SUBJECTS, *s)) for s in ((8, 8), (8, 1), (1, 8)))
    return (own * 0.5**0.5 + (rows + columns) / 2).reshape(N_SUBJECTS, -1)


def voxels(rng: np.random.Generator) -> Floats:
    """Return (subjects, 512) values of a cube, smoothed by 2 voxels at half maximum."""
    white = rng.standard_normal((N_SUBJECTS, 8, 8, 8), np.float32)
    smooth = ndimage.gaussian_filter(white, 0.85, mode="wrap", axes=(1, 2, 3))
    return (smooth / smooth.std()).reshape(N_SUBJECTS, -1)


@dataclass(frozen=True)
class Case:
    """A term, and how its null values depart from equal normal ones."""

    term: Term
    sd: Floats | None = None
    offset: Floats | None = None
    skewed: bool = False
    gaps: bool = False

    def draw(self, noise: Noise, rng: np.random.Generator) -> Floats:
        """Return one study."""
        values = noise(rng)
        if self.skewed:  # log-normal, with a skewness of 1
            values = np.exp(0.314 * values) - np.exp(0.314**2 / 2)
        if self.sd is not None:
            values *= self.sd[:, None]
        if self.offset is not None:
            values += self.offset[:, None]
        if self.gaps:
            for part in np.array_split(values, 4, axis=1)[:2]:
                part[rng.random(N_SUBJECTS) < 0.25] = np.nan
        return values


def cases() -> Iterator[tuple[str, Case]]:
    """Yield the cases within the tests' assumptions, then those outside."""
    rng = np.random.default_rng(0)
    age, other = rng.standard_normal((2, N_SUBJECTS))
    small = np.arange(N_SUBJECTS) < 10
    mean = mean_term(N_SUBJECTS)
    adjusted, _, slope = covariate_model({"age": age, "score": age + other}).terms
    difference = covariate_model({"group": small * 1.0}).terms[1]
    confounded = covariate_model({"group": small * 1.0, "age": age + small}).terms[1]
    sites = covariate_model({"site": list("a" * 8 + "b" * 12 + "c" * 20)}).terms[1]

    yield "Mean", Case(mean)
    yield "Mean; subjects' SDs differ; gaps", Case(mean, np.exp(other / 2), gaps=True)
    yield "Adjusted mean", Case(adjusted, offset=age - age.mean())
    yield "Slope beside a correlated true one; gaps", Case(slope, offset=age, gaps=True)
    yield "Slope; skewed", Case(slope, skewed=True)
    yield "10 against 30", Case(difference)
    yield "10 against 30; skewed", Case(difference, skewed=True)
    yield "10 with twice the SD against 30", Case(difference, 1.0 + small)
    yield "The same, with age and gaps", Case(confounded, 1.0 + small, age + small, gaps=True)
    yield "8, 12 and 20 with SDs 3, 2 and 1", Case(sites, np.repeat([3, 2, 1], [8, 12, 20]))
    yield "Outside: mean; skewed", Case(mean, skewed=True)
    yield "Outside: 10 with twice the SD; skewed", Case(difference, 1.0 + small, skewed=True)
    yield "Outside: slope; SD grows with the covariate", Case(slope, np.exp(other / 2))
    pooled = replace(difference, groups=None)
    yield "Not used: 10 with twice the SD, one variance", Case(pooled, 1.0 + small)


def error_rates(case: Case, noise: Noise) -> tuple[str, str]:
    """Return the shares of studies with any p_fwe, and with any q, of at most 0.05."""
    rng = np.random.default_rng(1)
    errors = np.zeros(2)
    for seed in range(N_STUDIES):
        found = infer(case.draw(noise, rng), case.term, permutations=PERMUTATIONS, seed=seed)
        errors += np.nanmin([found.p_fwe, found.q], axis=1) <= 0.05
    return f"{errors[0] / N_STUDIES:.1%}", f"{errors[1] / N_STUDIES:.1%}"


if __name__ == "__main__":
    print_table(
        f"Null studies with any finding, of {N_STUDIES}",
        ["Test", "Edges, `p_fwe`", "Edges, `q`", "Voxels, `p_fwe`", "Voxels, `q`"],
        ([name, *error_rates(case, edges), *error_rates(case, voxels)] for name, case in cases()),
    )
