import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from benchmarks.preprocess.peer import run_niimath, to_transforms
from benchmarks.simulations import heads
from bidsapp.core.errors import UnusableValueError
from bidsapp.inputs.images.template import load_template
from bidsapp.preprocess import timing
from bidsapp.preprocess.confounds import build_confounds
from bidsapp.preprocess.masking import find_brain
from bidsapp.preprocess.motion import describe_motion, estimate_motion
from bidsapp.preprocess.pipeline import align_run
from bidsapp.preprocess.registration import register_image
from bidsapp.preprocess.sampling import Volume

SHAPE = (52, 56, 40)
AFFINE = heads.make_grid(SHAPE, (4, 4, 4))
POINTS = heads.CENTRE + np.random.default_rng(0).uniform(-55, 55, (200, 3))


@pytest.fixture(scope="module")
def head():
    return heads.make_head(np.random.default_rng(0))


def scan(head, pose, seed=0):
    noise = 12 * np.random.default_rng(seed).standard_normal(SHAPE)
    return np.abs(heads.scan(head, pose, AFFINE, SHAPE)[0] + noise).astype(np.float32)


def test_the_spline_and_its_gradient_are_scipys():
    rng = np.random.default_rng(0)
    values, indices = rng.normal(size=(7, 8, 9)), rng.uniform(0.01, 5.99, (300, 3))
    pose = heads.make_pose((3, 2, 1), (10, 20, 30))
    points = nib.affines.apply_affine(np.linalg.inv(pose) @ AFFINE, indices)

    def expected(points):
        at = nib.affines.apply_affine(np.linalg.inv(AFFINE) @ pose, points).T
        return ndimage.map_coordinates(values, at, order=3, mode="reflect")

    found = Volume(values, AFFINE).fit_spline().sample(points, pose, gradient=True)
    slopes = [(expected(points + h) - expected(points - h)) / 2e-3 for h in 1e-3 * np.eye(3)]
    np.testing.assert_allclose(found.values, expected(points), atol=1e-4)
    np.testing.assert_allclose(found.gradient.T, slopes, atol=1e-4)


def test_known_motion_is_found_as_niimath_finds_it(head):
    moves = np.random.default_rng(1).uniform(-5, 5, (5, 2, 3))
    moves[0], moves[1] = 0, 5
    truth = np.array([heads.make_pose(*move) for move in moves])
    bold = np.array([scan(head, pose, seed) for seed, pose in enumerate(truth)])
    bold[2] *= 1.2
    ours = estimate_motion(bold, AFFINE, reference=0)
    assert heads.measure_distance(ours, truth, POINTS).max() < 0.05
    theirs = to_transforms(run_niimath(bold, AFFINE, 0), heads.CENTRE)
    assert np.median(heads.measure_distance(ours, theirs, POINTS)) < 0.1
    found = describe_motion(ours, heads.CENTRE)
    np.testing.assert_allclose(
        np.c_[found[:, :3], np.degrees(found[:, 3:])], moves.reshape(5, 6), atol=0.05
    )
    np.testing.assert_array_equal(estimate_motion(bold, AFFINE, reference=0, n_threads=2), ours)


def test_strong_activation_does_not_pass_for_motion(head):
    bold = np.array([scan(head, np.eye(4), seed) for seed in (0, 1)])
    bold[1, :20, :16] *= 1.08
    assert (
        heads.measure_distance(estimate_motion(bold, AFFINE, reference=0)[1], np.eye(4), POINTS)
        < 0.05
    )


@pytest.mark.parametrize("axis", [0, 2])
def test_slices_are_moved_to_one_moment_without_the_unsteady_volumes(axis):
    offsets, volumes = np.array([0, 0.5, 0.25, 0.75]), np.arange(60.0)

    def signal(times):
        return 100 + np.sin(0.9 * times) + np.cos(0.3 * times)

    bold = np.tile(signal(volumes[:, None] + offsets)[:, None, None], (1, 4, 4, 1))
    bold[0] = 200
    bold = np.moveaxis(bold, 3, axis + 1).astype(np.float32)
    timing.shift_slices(bold, 0.375 - offsets, axis=axis, usable=volumes > 0)
    errors = np.abs(bold.T - signal(volumes + 0.375)).max(axis=(0, 1, 2))
    assert errors[4:-4].max() < 0.02
    assert errors[1:].max() < 0.5
    assert (bold[0] == 200).all()


def test_drift_and_a_later_spike_are_not_taken_for_unsteady_volumes():
    levels = 1000 - 0.1 * np.arange(200) + np.random.default_rng(0).normal(0, 0.3, 200)
    levels[5] += 50
    assert timing.count_unsteady(levels) == 0
    levels[:3] += [200, 50, 12]
    assert timing.count_unsteady(levels) == 3


def test_the_mask_holds_the_brain_without_eyes_or_scalp(head):
    brain = find_brain(Volume(scan(head, np.eye(4)), AFFINE))
    labels = heads.scan(head, np.eye(4), AFFINE, SHAPE)[1]
    assert brain[(labels > 0) & (labels < heads.EYES)].mean() > 0.98
    assert not brain[labels == heads.EYES].any()
    assert brain[labels == heads.SCALP].mean() < 0.01


def register(values, affine=AFFINE):
    image = Volume(values, affine)
    return register_image(image, find_brain(image), load_template())


def test_a_head_is_placed_alike_from_far_poses(head):
    placed = head.affine @ np.linalg.inv(load_template().grey.affine)
    found = []
    for shift, degrees in ((40, (20, -20, 20)), (-40, (-20, 20, 20))):
        moved, turned = heads.make_pose([shift] * 3, (0, 0, 0)), heads.make_pose((0, 0, 0), degrees)
        fit = register(scan(head, turned), moved @ AFFINE)
        assert fit.dice > 0.91
        assert not fit.is_poor
        found.append(np.linalg.inv(moved @ turned) @ fit.transform)
    assert heads.measure_distance(found[0], found[1], POINTS) < 0.5
    assert heads.measure_distance(found[0], placed, POINTS) < 2.5  # as far as the head is warped


def test_a_head_back_to_front_is_refused(head):
    with pytest.raises(UnusableValueError, match="back to front"):
        register(scan(head, np.eye(4))[:, ::-1])


def test_confounds_follow_their_definitions():
    rng = np.random.default_rng(0)
    breath, drift = rng.normal(size=80), np.cos(np.pi * (np.arange(80) + 0.5) / 80)
    white, fluid = np.arange(90) < 30, np.arange(90) >= 70
    series = 1000 + rng.normal(size=(80, 90)) + np.outer(3 * breath + 30 * drift, white | fluid)
    series[0] += 300
    usable, motion = np.arange(80) > 0, rng.normal(0, 0.01, (80, 6))
    found = build_confounds(
        series, motion, white=white, fluid=fluid, usable=usable, drifts=drift[:, None]
    )
    assert np.corrcoef(found["a_comp_cor_00"][1:], breath[1:])[0, 1] > 0.97
    np.testing.assert_allclose(found["csf"], series[:, 70:].mean(axis=1))
    step = np.abs(motion[7] - motion[6])
    assert found["framewise_displacement"][7] == pytest.approx(step[:3].sum() + 50 * step[3:].sum())
    np.testing.assert_array_equal(found["non_steady_state_outlier00"], ~usable)


def test_a_real_head_is_registered_and_its_eyes_left_out(real_data):
    image = nib.load(real_data / "heads/ordinary.nii.gz")
    bold = np.moveaxis(image.get_fdata(dtype="f4"), -1, 0)
    found = align_run(bold, image.affine, load_template(), to_mni=True)
    assert found.registration.dice > 0.91
    assert not found.registration.is_poor
    to_mni = np.linalg.inv(found.registration.transform)
    _, y, z = nib.affines.apply_affine(to_mni, found.mean.locate(found.brain)).T
    assert not ((y > 50) & (z < -35)).any()
