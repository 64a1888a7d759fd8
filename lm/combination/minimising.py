"""The minimum of a smooth function of a few numbers. scipy would add a second to the start of every command."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import F64


def minimise(objective: Callable[[F64], tuple[float, F64]], point: F64) -> F64:
    """BFGS with backtracking. The objective is a sum over many cases, and gives its value and its gradient."""
    (value, gradient), inverse = objective(point), np.eye(len(point)) / 1000
    for _ in range(200):
        move = -inverse @ gradient
        while (
            not (tried := objective(point + move))[0] <= value + 1e-4 * move @ gradient
            and move @ move > 1e-16
        ):
            move /= 2
        change, gain = tried[1] - gradient, value - tried[0]
        if gain > 0:
            point, (value, gradient) = point + move, tried
        if not gain > 1e-5:
            break
        if (curvature := change @ move) > 0:
            turn = np.eye(len(point)) - np.outer(move, change) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(move, move) / curvature
    return point
