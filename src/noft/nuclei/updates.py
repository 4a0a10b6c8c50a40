"""Updates of a Hessian by one step of the nuclei and the change of the gradient over it."""

import numpy as np

from noft.base.arrays import Array


def damped_bfgs(hessian: Array, step: Array, change: Array, least: float) -> Array:
    """Update by BFGS with Powell's damping, which keeps the Hessian positive.

    The curvature along the step keeps at least the share `least` of what it was.
    """
    expected = hessian @ step
    model, found = step @ expected, step @ change
    if model < 1e-12:
        return hessian
    if found < least * model:
        change = expected + (1 - least) * model / (model - found) * (change - expected)
    added = np.outer(change, change) / (step @ change)
    return hessian + added - np.outer(expected, expected) / model


def inverse_bfgs(inverse: Array, step: Array, change: Array) -> Array:
    """Update the inverse Hessian by BFGS. Where the surface curves down, lengthen the steps."""
    if (product := step @ change) <= 0:
        return 2 * inverse
    mixer = np.eye(len(step)) - np.outer(step, change) / product
    return mixer @ inverse @ mixer.T + np.outer(step, step) / product


def bofill(hessian: Array, step: Array, change: Array) -> Array:
    """Blend the rank-one and Powell's update, which allows negative curvature."""
    miss, square = change - hessian @ step, step @ step
    along, scale = miss @ step, max(square * (miss @ miss), 1e-300)
    powell = np.outer(miss, step) + np.outer(step, miss) - along * np.outer(step, step) / square
    return hessian + along * np.outer(miss, miss) / scale + (1 - along**2 / scale) * powell / square
