import numpy as np
import pytest
from scipy import stats

from benchmarks.simulations.tasks import block_events
from bidsapp.connectivity.contrasts import compare_trajectory
from bidsapp.signals import Contrast, build_design

TIMES = 2.0 * np.arange(250)
DESIGN = build_design(block_events(500, on=40, off=40), Contrast("task"), TIMES, t_r=2.0)


def noise():
    return np.random.default_rng(0).normal(5, 1, (250, 3, 3)).astype(np.float32)


def test_both_tests_match_scipy_on_the_valid_volumes():
    trajectory, valid = noise(), np.arange(250) % 7 != 0
    result = compare_trajectory(np.where(valid[:, None, None], trajectory, 99), DESIGN, valid=valid)
    on, off, shifted_on, shifted_off = (
        trajectory[side & valid].astype(float)
        for side in (DESIGN.on, DESIGN.off, DESIGN.shifted_on, DESIGN.shifted_off)
    )
    np.testing.assert_allclose([result.mean_on, result.mean_off], [on.mean(0), off.mean(0)])
    np.testing.assert_allclose(result.p_ttest, stats.ttest_ind(on, off).pvalue)
    shifted = stats.ttest_ind(shifted_on, shifted_off).pvalue
    np.testing.assert_allclose(result.p_ttest_shifted, shifted)


def test_the_control_misses_a_change_that_follows_the_design():
    trajectory = noise()
    trajectory[:, 1, 0] += 3 * DESIGN.on
    result = compare_trajectory(trajectory, DESIGN)
    assert result.p_ttest[1, 0] < 1e-20
    assert result.p_ttest_shifted[1, 0] > 0.05


def test_no_p_for_a_constant_coefficient_or_an_empty_side():
    trajectory = noise()
    trajectory[:, 0, 0] = 0.3
    assert np.argwhere(np.isnan(compare_trajectory(trajectory, DESIGN).p_ttest)).tolist() == [
        [0, 0]
    ]
    result = compare_trajectory(trajectory, DESIGN, valid=DESIGN.off)
    assert np.isnan([result.mean_on, result.p_ttest]).all()
    assert np.isfinite(result.mean_off).all()


def test_a_trajectory_of_another_length_is_refused():
    with pytest.raises(ValueError, match="250 long"):
        compare_trajectory(noise()[1:], DESIGN)
