"""The minimum of a smooth function of a few numbers, by BFGS with a backtracking line search.

Importing scipy for this would add a second to the start of a command. An iteration takes one or a
few evaluations of the function.
"""

from collections.abc import Callable

import numpy as np

from ...core.arrays import F64

_MOST_ITERATIONS = 200
_FIRST_CURVATURE = 1000
_SUFFICIENT_DECREASE = 1e-4
_LEAST_SQUARED_STEP = 1e-16
_LEAST_GAIN = 1e-5


def minimise(objective: Callable[[F64], tuple[float, F64]], point: F64) -> F64:
    """The point nearby at which `objective`, which gives its value and gradient, is lowest.

    The first step and the tolerance suit an objective that is a sum over many cases.
    """
    identity = np.eye(len(point))
    inverse_hessian = identity / _FIRST_CURVATURE
    value, gradient = objective(point)
    for _ in range(_MOST_ITERATIONS):
        step = -inverse_hessian @ gradient
        while True:
            new_value, new_gradient = objective(point + step)
            is_low_enough = new_value <= value + _SUFFICIENT_DECREASE * step @ gradient
            if is_low_enough or not step @ step > _LEAST_SQUARED_STEP:
                break
            step /= 2
        gain = value - new_value
        change = new_gradient - gradient
        if gain > 0:
            point = point + step
            value = new_value
            gradient = new_gradient
        if not gain > _LEAST_GAIN:  # also if it is NaN
            break
        curvature = change @ step
        if curvature > 0:
            turn = identity - np.outer(step, change) / curvature
            inverse_hessian = turn @ inverse_hessian @ turn.T + np.outer(step, step) / curvature
    return point
