"""Removing evoked responses, which would otherwise pass for a change of coupling.

Arrays keep one row per stored volume, and rows that take no part are zero: they are then
neutral in every least-squares fit, and distances in time stay what they are.
"""

import numpy as np

from bidsapp.connectivity.observed import previous
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.linalg import orthonormalise, remove, unit_length

_EXPECTED_SHARE = 0.15  # of the kept volumes, spent on expected shapes whatever the data show
_EXTRA_SHARE = 0.15  # and at most on shapes that the data ask for
_NEW_ENOUGH = 0.02  # of a shape's length must lie outside the shapes before it


def holds_noise(residuals: Floats, series: Floats) -> Bools:
    """Return which columns have more than rounding error left in their residuals."""
    return np.linalg.norm(residuals, axis=0) > 1e-5 * np.linalg.norm(series, axis=0)


def mean_basis(
    series: Floats, kept: Bools, nuisance: Floats, expected: Floats, extra: Floats
) -> Floats:
    """Return an orthonormal basis of the nuisance and the evoked responses.

    Parameters
    ----------
    series : (volumes, regions)
        Zero where not kept.
    kept : (volumes,)
    nuisance : (volumes, columns)
        Always taken, with an intercept.
    expected, extra : (volumes, columns)
        Shapes of evoked responses. Expected ones are taken in order while the run can afford
        them; any other is taken if some region shows it beyond chance.
    """
    nuisance = np.where(kept[:, None], np.column_stack([kept, nuisance]), 0.0)
    basis = orthonormalise(unit_length(nuisance))
    shapes = np.hstack([expected, extra])
    shapes = unit_length(np.where(kept[:, None], shapes - shapes[kept].mean(axis=0), 0.0))
    limit = basis.shape[1] + max(3, int(_EXPECTED_SHARE * kept.sum()))
    for shape in shapes.T[: expected.shape[1]]:
        new = remove(shape, basis)
        if basis.shape[1] < limit and np.linalg.norm(new) > _NEW_ENOUGH:
            basis = np.column_stack([basis, unit_length(new)])
    return _add_evident_shapes(series, kept, basis, shapes)


def _add_evident_shapes(series: Floats, kept: Bools, basis: Floats, shapes: Floats) -> Floats:
    """Add shapes one by one while one explains more of a region than chance would."""
    shapes = remove(shapes, basis)
    # A squared correlation times its degrees of freedom that noise seldom reaches in so many tries.
    threshold = 2 * np.log(max(shapes.shape[1], 1) * series.shape[1]) + 4
    for _ in range(int(_EXTRA_SHARE * kept.sum())):
        shapes = shapes[:, np.linalg.norm(shapes, axis=0) > _NEW_ENOUGH]
        noise = remove(series, basis)
        noisy = holds_noise(noise, series)
        if not shapes.size or not noisy.any():
            break
        evidence = _whitened_fit(noise[:, noisy], shapes, kept).max(axis=1)
        if evidence.max() * (kept.sum() - basis.shape[1]) < threshold:
            break
        new = unit_length(shapes[:, [evidence.argmax()]])
        basis, shapes = np.hstack([basis, new]), remove(shapes, new)
    return basis


def _whitened_fit(series: Floats, shapes: Floats, kept: Bools) -> Floats:
    """Return squared correlations (shapes, regions) after each region's AR(1) filter."""
    series, rows = unit_length(series), (kept & previous(kept))[:, None]
    slope = np.sum(series * previous(series), axis=0)
    white = unit_length(rows * (series - slope * previous(series)))
    now, before = rows * shapes, rows * previous(shapes)
    products = now.T @ white - slope * (before.T @ white)
    energy = (
        np.sum(now**2, axis=0)[:, None]
        - 2 * np.outer(np.sum(now * before, axis=0), slope)
        + np.outer(np.sum(before**2, axis=0), slope**2)
    )
    return products**2 / np.maximum(energy, 1e-12)


def pair_basis(basis: Floats, rows: Bools) -> Floats:
    """Return the basis for a regression of each volume on the one before.

    What was fitted to the earlier volume enters the later one too. Directions that this adds
    are included, the largest first, while all columns take under a third of the rows.
    """
    now = orthonormalise(basis * rows[:, None])
    before = orthonormalise(remove(previous(basis) * rows[:, None], now), tolerance=0.3)
    return np.hstack([now, before[:, : max(0, rows.sum() // 3 - now.shape[1])]])
