"""Damped Gauss-Newton steps from the gradient of each row's log density."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from streaming_arrogance.base.arrays import Floats, Ints

# Above this many parameters, forming the normal equations costs more than iterating on them.
_MOST_SOLVED_DIRECTLY = 450
_TOLERANCE, _MOST_ITERATIONS = 0.01, 30  # a step need not be exact, since the next one mends it


class Products(NamedTuple):
    """The gradients left[rows] * right[columns], kept as factors: for a matrix of parameters they are far smaller."""

    left: Floats
    right: Floats
    rows: Ints
    columns: Ints


# Blocks of gradients in the order of the parameters, each (parameters, draws) once written out.
Gradients = Sequence[Products | Floats]


def written_out(gradients: Gradients) -> Floats:
    return np.concatenate(
        [part.left[part.rows] * part.right[part.columns] if isinstance(part, Products) else part for part in gradients]
    )


def newton_steps(gradients: Gradients, pull: Floats, curvature: Floats) -> Callable[[float], Floats]:
    """Solves, for any damping, covariance(gradients; curvature) @ step = gradients @ pull."""
    size = sum(map(_size, gradients))
    if size > _MOST_SOLVED_DIRECTLY * (2 if size < 4 * len(gradients) else 1):  # tiny blocks iterate slowly
        return _iterative_steps(gradients, pull, curvature)
    matrix = written_out(gradients)
    matrix[:, curvature == 0] = 0.0
    slope = matrix @ pull
    matrix -= (matrix @ curvature / curvature.sum())[:, None]
    matrix *= np.sqrt(curvature)
    hessian = matrix @ matrix.T
    diagonal = _floored(np.diag(hessian), curvature)

    def solve(damping: float) -> Floats:
        factor = linalg.cho_factor(hessian + np.diag(damping * diagonal), check_finite=False)
        return np.asarray(linalg.cho_solve(factor, slope, check_finite=False))

    return solve


def _iterative_steps(gradients: Gradients, pull: Floats, curvature: Floats) -> Callable[[float], Floats]:
    squares = [p._replace(left=p.left**2, right=p.right**2) if isinstance(p, Products) else p**2 for p in gradients]
    scale = _floored(_total(squares, curvature), curvature) ** -0.5
    slope = scale * _total(gradients, pull)

    def solve(damping: float) -> Floats:
        def times_hessian(step: Floats) -> Floats:
            change = _change(gradients, scale * step)
            change -= change @ curvature / curvature.sum()
            return scale * _total(gradients, curvature * change) + damping * step

        hessian = LinearOperator((len(slope), len(slope)), times_hessian, dtype=np.float64)
        return np.asarray(
            scale * cg(hessian, slope, atol=_TOLERANCE * np.linalg.norm(slope), maxiter=_MOST_ITERATIONS)[0]
        )

    return solve


def _floored(diagonal: Floats, curvature: Floats) -> Floats:
    """Parameters are of order 1, so one that the draws hardly constrain must not take a huge step."""
    return np.asarray(np.maximum(diagonal, 0.5 * curvature.sum()))


def _size(part: Products | Floats) -> int:
    return len(part.rows if isinstance(part, Products) else part)


def _total(gradients: Gradients, factor: Floats) -> Floats:
    return np.concatenate(
        [
            ((part.left * factor) @ part.right.T)[part.rows, part.columns]
            if isinstance(part, Products)
            else part @ factor
            for part in gradients
        ]
    )


def _change(gradients: Gradients, step: Floats) -> Floats:
    changes = []
    for part, piece in zip(gradients, np.split(step, np.cumsum([_size(p) for p in gradients])[:-1]), strict=True):
        if isinstance(part, Products):
            matrix = np.zeros((len(part.left), len(part.right)))
            matrix[part.rows, part.columns] = piece
            changes.append(np.einsum("ij,ij->j", matrix @ part.right, part.left))
        else:
            changes.append(piece @ part)
    return np.asarray(np.sum(changes, axis=0))
