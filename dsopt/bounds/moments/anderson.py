"""Anderson acceleration of a fixed-point iteration, with a safeguard."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from dsopt.arguments import Floats

_Found = TypeVar("_Found")
_MEMORY = 15


def accelerated(step: Callable[[Floats], tuple[Floats, _Found]], start: Floats) -> Iterator[_Found]:
    """Iterate the first result of `step`, which must be nonexpansive, for ever, and yield the second.

    Each point mixes the last few so as to cancel their residuals. A mix that does worse is dropped.
    """
    image, found = step(start)
    residual = (image - start).ravel()
    images, residuals = np.zeros((2, _MEMORY, start.size))
    gram = np.zeros((_MEMORY, _MEMORY))
    count = 0
    while True:
        yield found
        point = image
        used = min(count, _MEMORY)
        if used:
            damping = (1e-8 * np.trace(gram[:used, :used]) + 1e-300) * np.eye(used)
            mix = np.linalg.solve(gram[:used, :used] + damping, residuals[:used] @ residual)
            point = image - (mix @ images[:used]).reshape(start.shape)
        next_image, found = step(point)
        next_residual = (next_image - point).ravel()
        if used and next_residual @ next_residual > residual @ residual:
            count = 0
            continue
        place = count % _MEMORY
        images[place] = (next_image - image).ravel()
        residuals[place] = next_residual - residual
        gram[place] = gram[:, place] = residuals @ residuals[place]
        image = next_image
        residual = next_residual
        count = count + 1
