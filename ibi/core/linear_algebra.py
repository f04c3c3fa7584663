"""Linear systems that are badly scaled."""

import numpy as np

from ibi.core.arrays import Floats


def solve_scaled(matrix: Floats, right: Floats) -> Floats:
    """X (n, k) with matrix·X = right, for a symmetric matrix (n, n) whose rows differ in scale by many orders."""
    if len(matrix) == 0:
        return right
    scale = 1 / np.sqrt(np.where(np.diag(matrix) > 1e-200, np.diag(matrix), np.inf))  # an empty row gives 0
    scaled = matrix * np.outer(scale, scale) + 1e-12 * np.eye(len(matrix))
    return scale[:, None] * np.linalg.solve(scaled, scale[:, None] * right)


def variance_of(rows: Floats, covariance: Floats) -> Floats:
    """Of each of rows·v, where v has that covariance."""
    return np.maximum(((rows @ covariance) * rows).sum(axis=1), 0)
