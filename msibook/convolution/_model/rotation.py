"""With no zeros, fewer rows than pixels have the same likelihood.

The noise is the same in every direction, so a block's pixels may be rotated. In the kernel's
singular vectors, each direction of the process moves one row. A few more rows hold all that the
rest say about the level, the slopes and the noise. The sampler's work then no longer grows with
the pixels.
"""

import numpy as np

from .guide import Problem
from .inputs import Kernels

_UNSEEN = 1e-7  # of the longest direction; a shorter one lies on pixels that were not measured


def rotate(problem: Problem) -> Problem:
    """The same posterior in the same coordinates, from the rotated rows."""
    pixels, kernels = problem.inputs.pixels, problem.inputs.kernels
    blocks, width, directions = kernels.matrix.shape
    block, place = np.divmod(kernels.place[pixels.measured], width)
    table = np.column_stack([pixels.columns[pixels.measured], pixels.observed])
    counts = np.bincount(kernels.real // directions, minlength=blocks)
    along, across, lengths = [], [], []
    for k, count in enumerate(counts):
        own, kernel = table[block == k], kernels.matrix[k, place[block == k], :count]
        length = np.linalg.norm(kernel, axis=0)  # its columns are orthogonal already
        vectors = kernel / np.where(length > _UNSEEN * length.max(initial=0), length, np.inf)
        along.append(vectors.T @ own)
        across.append(np.linalg.qr(own - vectors @ along[-1], mode="r"))
        lengths.append(length)
    roi = np.tile(problem.guide.blocks.roi, 2).repeat([len(own) for own in along + across])
    rows, real = np.concatenate(along + across), np.arange(counts.sum())
    rois = len(problem.guide.spare)
    spare = np.bincount(pixels.roi[pixels.measured], minlength=rois)
    spare -= np.bincount(roi, minlength=rois)
    inputs = problem.inputs._replace(
        pixels=pixels._replace(
            roi=roi, columns=rows[:, :-1], measured=np.arange(len(roi)), observed=rows[:, -1]
        ),
        # Each direction is a block of one row, and a last block of 0 serves the other rows.
        kernels=Kernels(
            matrix=np.concatenate([*lengths, [0.0]])[:, None, None],
            real=real,
            place=np.minimum(np.arange(len(roi)), len(real)),
        ),
    )
    return problem._replace(inputs=inputs, guide=problem.guide._replace(spare=spare.astype(float)))
