import itertools

import numpy as np
import pytest
from scipy import ndimage, stats
from scipy.sparse.csgraph import connected_components

from bidsapp.stats import inference
from bidsapp.stats.clusters import join_edges, join_voxels
from bidsapp.stats.inference import infer
from bidsapp.stats.terms import covariate_model, mean_term

SHAPE, P = (7, 6, 5), 0.05
INDICES = np.argwhere(np.ones(SHAPE))
GRID = join_voxels(INDICES, P)


def smooth_maps(n_subjects, seed):
    white = np.random.default_rng(seed).normal(size=(n_subjects, *SHAPE))
    maps = ndimage.gaussian_filter(white, 0.8, axes=(1, 2, 3))
    return maps / maps.std()


def weigh_voxels(excess):
    """Return the masses of a signed map's clusters, the heaviest first, and a last one of 0."""
    masses = [0]
    for side in (excess.reshape(SHAPE), -excess.reshape(SHAPE)):
        labels, count = ndimage.label(side > 0)
        masses += list(ndimage.sum_labels(side, labels, range(1, count + 1)))
    return np.sort(masses)[::-1]


def exceed(t, df, p=P):
    return np.sign(t) * np.maximum(abs(t) - stats.t.isf(p / 2, df), 0)


def assert_ranked(found, observed, *nulls):
    assert len(observed) > 2
    assert found.masses == pytest.approx(observed[:-1])
    low, high = (
        np.max([np.mean(np.c_[null] >= observed[:-1] * share, axis=0) for null in nulls], axis=0)
        for share in (1 - 1e-9, 1 - 2e-3)
    )
    assert (low <= found.p_fwe).all()
    assert (found.p_fwe <= high).all()
    assert found.p_fwe[0] < 0.2 < found.p_fwe[-1]


def flips(n):
    return np.array(list(itertools.product((1, -1), repeat=n)))[:, :, None]


@pytest.mark.parametrize("above", [None, 0.3])
def test_a_mean_with_gaps_matches_trying_every_flip(above):
    maps = smooth_maps(8, 0) + (above or 0)
    maps[:, :3, :3] += 1
    maps[:, 5:, 4:] -= 1.2
    maps[0, :, :, 0] = np.nan
    values = maps.reshape(8, -1)

    def weigh(rows):
        n = np.isfinite(rows).sum(axis=0)
        t = np.nanmean(rows, axis=0) / np.nanstd(rows, axis=0, ddof=1) * np.sqrt(n)
        return weigh_voxels(exceed(t, n - 1, 2 * P).clip(0) if above else exceed(t, n - 1))

    found = infer(values, mean_term(8), above=above, neighbours=GRID).clusters
    centred = values - (above or 0)
    assert_ranked(found, weigh(centred), [weigh(signs * centred)[0] for signs in flips(8)])
    assert (np.bincount(found.labels)[1:] == found.sizes).all()


def test_a_slope_matches_trying_every_order():
    age = np.array([0.0, 0, 1, 1, 2, 2, 2])
    maps = smooth_maps(7, 1)
    maps[:, :3, :3] -= 1.5 * age[:, None, None, None]
    values = maps.reshape(7, -1)

    def weigh(order):
        r = stats.zscore(order) @ stats.zscore(values) / 7
        return weigh_voxels(exceed(r * np.sqrt(5 / (1 - r**2)), 5))

    found = infer(values, covariate_model({"age": age}).terms[1], neighbours=GRID).clusters
    assert_ranked(found, weigh(age), [weigh(x)[0] for x in set(itertools.permutations(age))])


def test_two_groups_match_trying_every_order_and_flip():
    maps, second = smooth_maps(8, 2), np.arange(8) >= 4
    maps[second, :3, :3] += 2.5
    values = maps.reshape(8, -1) - maps.reshape(8, -1).mean(axis=0)

    def weigh(rows, chosen):
        test = stats.ttest_ind(rows[chosen], rows[~chosen], equal_var=False)
        z = np.sqrt((test.df - 0.5) * np.log1p(test.statistic**2 / test.df))
        return weigh_voxels(np.sign(test.statistic) * (z - stats.norm.isf(P / 2)).clip(0))

    term = covariate_model({"group": list("aaaabbbb")}).terms[1]
    found = infer(values, term, neighbours=GRID).clusters
    halves = [np.isin(range(8), half) for half in itertools.combinations(range(8), 4)]
    flipped = [weigh(signs * values, second)[0] for signs in flips(8)]
    assert_ranked(found, weigh(values, second), [weigh(values, x)[0] for x in halves], flipped)


def test_connected_sets_match_the_components_of_a_graph():
    values = np.random.default_rng(3).normal(size=(8, 20, 20))
    values[:, 0, :5] += 1.5
    values[:, range(20), range(20)] += 9

    def weigh(rows):
        excess = exceed(stats.ttest_1samp(rows, 0).statistic, 7) * (1 - np.eye(20))
        masses = [0]
        for side in (excess.clip(0), (-excess).clip(0)):
            sets = np.bincount(connected_components(side, directed=False)[1], side.sum(axis=1))
            masses += list(sets[sets > 0])
        return np.sort(masses)[::-1]

    joined = join_edges(*np.divmod(np.arange(400), 20), P)
    found = infer(values.reshape(8, -1), mean_term(8), neighbours=joined).clusters
    assert_ranked(found, weigh(values), [weigh(s[..., None] * values)[0] for s in flips(8)])


@pytest.mark.parametrize("label", ["adjusted", "age", "site"])
def test_pieces_passes_and_threads_change_nothing(monkeypatch, label):
    values = smooth_maps(12, 4).reshape(12, -1)
    model = covariate_model({"age": np.arange(12.0) ** 2, "site": list("abc") * 4})
    term = next(term for term in model.terms if term.label == label)
    whole = infer(values, term, neighbours=GRID, permutations=300)
    alone = infer(values, term, permutations=300)
    monkeypatch.setattr(inference, "_VALUES_PER_PIECE", 1)
    monkeypatch.setattr(inference, "_PASSING_PER_PASS", 400)
    cut = infer(values, term, neighbours=GRID, permutations=300, n_threads=2)
    assert len(whole.clusters.p_fwe) > 0
    assert cut.clusters.p_fwe.tolist() == whole.clusters.p_fwe.tolist()
    assert whole.p_fwe.tolist() == alone.p_fwe.tolist()


@pytest.mark.filterwarnings("ignore:Data array used")
def test_clusters_match_nilearn():
    import nibabel
    from nilearn.maskers import NiftiMasker
    from nilearn.mass_univariate import permuted_ols

    maps = smooth_maps(16, 5)
    maps[:, :3, :3] += 0.5
    values = maps.reshape(16, -1)
    masker = NiftiMasker(nibabel.Nifti1Image(np.ones(SHAPE, np.int8), np.eye(4))).fit()
    theirs = permuted_ols(
        np.ones((16, 1)), values, n_perm=400, random_state=0, masker=masker, threshold=P
    )
    found = infer(values, mean_term(16), neighbours=GRID).clusters
    assert np.append(0, found.masses)[found.labels] == pytest.approx(theirs["mass"][0], abs=1e-4)
    p = np.nan_to_num(found.p_of_outcomes, nan=1)
    assert p == pytest.approx(10 ** -theirs["logp_max_mass"][0], abs=0.08)
