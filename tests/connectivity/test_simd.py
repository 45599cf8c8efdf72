import numpy as np
import pytest
from scipy import stats

from bidsapp.connectivity.estimators import simd


def normals(seed, n_blocks=4000):
    draws = np.empty(n_blocks * simd.BLOCK, np.float32)
    simd.fill_normal(simd.lane_states(np.random.SeedSequence(seed)), draws)
    return draws.astype(float)


def test_the_generator_is_xoshiro128_plus():
    state = simd.lane_states(np.random.SeedSequence(0))
    s = [int(word) for word in state[:: simd.LANES]]
    for _ in range(200):
        assert simd.uniform(state) == ((((s[0] + s[3]) % 2**32) >> 9) + 0.5) / 2**23
        shifted = (s[1] << 9) % 2**32
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = (s[3] << 11) % 2**32 | s[3] >> 21


def test_draws_are_standard_normal_into_the_tails():
    draws = normals(1)
    assert stats.kstest(draws, "norm").pvalue > 0.001
    assert draws.var() == pytest.approx(1, abs=0.008)
    for limit in (2, 3, 4):
        beyond = int(np.sum(abs(draws) > limit))
        assert stats.binomtest(beyond, len(draws), 2 * stats.norm.sf(limit)).pvalue > 0.001


@pytest.mark.parametrize("power", [1, 2])
def test_lanes_steps_and_seeds_are_independent(power):
    first, second = (normals(seed).reshape(-1, simd.BLOCK) ** power for seed in (2, 3))
    correlation = np.corrcoef(np.hstack([first[1:], first[:-1], second[1:]]).T)
    assert abs(correlation - np.eye(len(correlation))).max() < 5.5 / np.sqrt(len(first))


def test_exp_is_accurate_and_never_denormal():
    points = -np.append(0, np.geomspace(1e-6, 60, 3000)).astype(np.float32)
    ours = [simd.exp_negative(x) for x in points]
    np.testing.assert_allclose(ours, np.exp(points.astype(float)), rtol=5e-6)
    assert simd.exp_negative(np.float32(-1e30)) == ours[-1]


def test_log_is_accurate():
    points = np.append(np.geomspace(1e-30, 1e30, 2000), np.linspace(0.5, 2, 1001)).astype("f")
    ours = [simd.log_positive(x) for x in points]
    np.testing.assert_allclose(ours, np.log(points.astype(float)), rtol=1e-6, atol=1e-7)
