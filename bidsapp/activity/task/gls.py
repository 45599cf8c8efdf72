"""Generalised least squares of many series under many noise models at once.

Let U be an orthonormal basis of the design, r = y - U U'y the ordinary residual, L a model's
whitening, and L U = Q R. With B = Q'L, the fit and its restricted likelihood (Harville, 1977) are::

    coefficients = U'y + R⁻¹ B r
    SS           = |L r|² - |B r|²
    log ReML     = log |L| - log |R| - df / 2 log SS

Slow cosines are nearly eigenvectors of any stationary covariance, so B r has few directions that
matter, however many cosines there are. Keeping only those makes the time linear in the volumes.

Arrays keep a row of zeros for each censored volume.
"""

from dataclasses import dataclass

import numpy as np

from bidsapp.activity.task.noise import sum_squared_errors, whiten, whiten_transposed
from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.linalg import remove
from bidsapp.jit import kernel

# A direction that holds less than this of one volume's variance changes no likelihood.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Solver:
    """What the fits of all series under one noise model share.

    Attributes
    ----------
    steps
        (volumes, 5): the model's filter.
    explained
        (directions, volumes): the part of B that matters.
    corrections
        (contrasts, volumes): from r to the change of each effect.
    covariance
        (contrasts, contrasts): of the effects, for noise of variance 1.
    offset
        log |L| - log |R|.
    """

    steps: Floats
    explained: Floats
    corrections: Floats
    covariance: Floats
    offset: float


def build_solver(steps: Floats, basis: Floats, contrasts: Floats) -> Solver:
    """Factorise `basis`, (volumes, rank), under one filter; `contrasts` is (contrasts, rank)."""
    white = whiten(basis, steps)
    inverse = np.linalg.inv(np.linalg.cholesky(white.T @ white)).T
    across = remove(whiten_transposed(white @ inverse, steps), basis)
    sizes, directions = np.linalg.eigh(across.T @ across)
    loadings = contrasts @ inverse
    precision = steps[:, 4]
    return Solver(
        steps=steps.astype(np.float32),
        explained=(across @ directions[:, sizes > _NEGLIGIBLE]).T.astype(np.float32),
        corrections=(loadings @ across.T).astype(np.float32),
        covariance=loadings @ loadings.T,
        offset=np.log(precision[precision > 0]).sum() / 2 + np.log(np.diag(inverse)).sum(),
    )


class Bank:
    """Several solvers, stacked so that a piece of the brain takes two products and one filter."""

    def __init__(self, solvers: list[Solver], df: int) -> None:
        self.df = df
        self.covariances = np.array([solver.covariance for solver in solvers])
        self._filters = np.array([solver.steps for solver in solvers])
        self._explained = np.vstack([solver.explained for solver in solvers])
        self._corrections = np.vstack([solver.corrections for solver in solvers])
        self._owners = np.repeat(np.arange(len(solvers)), [len(s.explained) for s in solvers])
        self._offsets = np.array([[solver.offset] for solver in solvers])

    def weigh(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Return the noise variance and the log ReML, both (models, series)."""
        squares = sum_squared_errors(residuals, self._filters)
        _subtract_squares(squares, self._explained @ residuals, self._owners)
        noise = np.maximum(squares / np.float32(self.df), np.finfo(np.float32).eps)
        return noise, self._offsets - self.df / 2 * np.log(noise)

    def correct(self, residuals: Floats) -> Floats:
        """Return each effect less its ordinary estimate, (models, contrasts, series)."""
        return (self._corrections @ residuals).reshape(*self.covariances.shape[:2], -1)


@kernel()
def _subtract_squares(squares: Floats, projections: Floats, owners: Ints) -> None:
    """Take |B r|² off each model's row of `squares`; `owners` gives each projection's model."""
    for row in range(owners.size):
        target, projection = squares[owners[row]], projections[row]
        for v in range(target.size):
            target[v] -= projection[v] * projection[v]
