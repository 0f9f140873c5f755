"""A spline in tension through the cells around a void."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from ..progress import checkpoint

# The stiffness of a surface that carries no slope into a void.
MEMBRANE = 0.0
# Square cells; holds a plane level in a direction in which a block's cells do not spread.
_DAMPING = 0.05


def solve_spline(values: np.ndarray, unknown: np.ndarray, stiffness: float, aspect: float = 1.0) -> np.ndarray:
    """The values, with the unknown cells set to minimise ``Σ z_x² + z_y² + L²·(z_xx² + 2·z_xy² + z_yy²)``.

    ``stiffness`` is L in cells: over about that length the rim's slope is carried into the void. With none, the
    surface is a membrane and stays within its rim's heights. ``aspect`` is a cell's height over its width. The
    array's edges, and NaN cells that are not unknown, leave the surface free; a void without a rim stays NaN.
    """
    result = np.where(unknown, np.nan, values).astype(np.float64)
    known = np.isfinite(result)
    labels, count = ndimage.label(unknown)
    anchored = np.zeros(count + 1, bool)
    anchored[labels[ndimage.binary_dilation(known)]] = True
    unknown = unknown & anchored[labels]
    if not unknown.any():
        return result
    level = float(np.median(result[known]))
    matrix, right = _system(result - level, unknown, _stencils(stiffness, aspect))
    result[unknown] = level + _solve(matrix, right)
    return result


def _stencils(stiffness: float, aspect: float) -> list[list[tuple[int, int, float]]]:
    """Each term of the sum as (rows, columns, weight) of the cells in it."""
    across, down = aspect**0.5, aspect**-0.5
    stencils = [[(0, 0, -across), (0, 1, across)], [(0, 0, -down), (1, 0, down)]]
    if stiffness:
        xx = stiffness * across**2
        yy = stiffness * down**2
        xy = stiffness * math.sqrt(2)
        stencils += [
            [(0, 0, xx), (0, 1, -2 * xx), (0, 2, xx)],
            [(0, 0, yy), (1, 0, -2 * yy), (2, 0, yy)],
            [(0, 0, xy), (0, 1, -xy), (1, 0, -xy), (1, 1, xy)],
        ]
    return stencils


def _system(
    values: np.ndarray, unknown: np.ndarray, stencils: list[list[tuple[int, int, float]]]
) -> tuple[sparse.csc_matrix, np.ndarray]:
    """The normal equations of the terms that hold an unknown cell."""
    width = values.shape[1] + 2
    count = int(unknown.sum())
    free = np.pad(unknown, (0, 2)).ravel()
    flat = np.where(free, 0.0, np.pad(values, (0, 2), constant_values=np.nan).ravel())
    number = np.cumsum(free) - 1
    starts = len(flat) - 2 * width
    blocks = []
    targets = []
    for stencil in stencils:
        offsets = np.array([row * width + column for row, column, _ in stencil])
        weights = np.array([weight for _, _, weight in stencil])
        holds_unknown = np.any([free[offset : offset + starts] for offset in offsets], axis=0)
        cells = np.flatnonzero(holds_unknown)[:, None] + offsets
        cells = cells[np.isfinite(flat[cells]).all(axis=1)]
        term, member = np.nonzero(free[cells])
        blocks.append(sparse.csr_matrix((weights[member], (term, number[cells[term, member]])), (len(cells), count)))
        targets.append(-flat[cells] @ weights)
    design = sparse.vstack(blocks, format="csr")
    return (design.T @ design).tocsc(), design.T @ np.concatenate(targets)


def _solve(matrix: sparse.csc_matrix, right: np.ndarray) -> np.ndarray:
    checkpoint()
    options = {"SymmetricMode": True}
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve(right)


def block_centres(values: np.ndarray, factor: int) -> np.ndarray:
    """The height at the centre of each ``factor`` × ``factor`` block, from a plane through its valid cells.

    A block with too few cells for a plane counts only if no block around it has enough.
    """
    rows, columns = values.shape[0] // factor, values.shape[1] // factor
    blocks = values.reshape(rows, factor, columns, factor).swapaxes(1, 2).reshape(rows, columns, -1)
    centres = blocks.mean(axis=2, dtype=np.float64)
    partial = np.isnan(centres) & np.isfinite(blocks).any(axis=2)
    valid = np.isfinite(blocks[partial])
    heights = blocks[partial].astype(np.float64)
    design = np.column_stack([np.ones(factor**2), *(np.indices((factor, factor)).reshape(2, -1) - (factor - 1) / 2)])
    normal = np.einsum("nk,ki,kj->nij", valid, design, design) + np.diag([0, _DAMPING, _DAMPING])
    centres[partial] = np.linalg.solve(normal, (np.nan_to_num(heights) @ design)[..., None])[:, 0, 0]
    enough = np.isfinite(blocks).sum(axis=2) > factor + 1
    centres[~enough & ndimage.maximum_filter(enough, 3)] = np.nan
    return centres
