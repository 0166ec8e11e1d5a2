"""Anderson's acceleration (1965) of a fixed-point iteration x → g(x)."""

from __future__ import annotations

import numpy as np

from knockon.compute.arrays import Floats

_DEPTH = 5  # earlier rounds that are combined
_PATIENCE = 20  # rounds without a gain, after which the plain iteration is left to itself


class Anderson:
    def __init__(self) -> None:
        self._images: list[Floats] = []
        self._residuals: list[Floats] = []
        self._least, self._stalled = np.inf, 0

    def next(self, point: Floats, image: Floats) -> Floats:
        """The mix of the last images whose mix of residuals is smallest."""
        residual = image - point
        size = float(residual @ residual)
        if self._stalled < _PATIENCE:
            self._stalled = 0 if size < self._least else self._stalled + 1
            self._least = min(self._least, size)
        if self._stalled == _PATIENCE:
            return image
        steps = [earlier - residual for earlier in self._residuals]
        mixed = image
        if steps:
            lengths = np.array([np.linalg.norm(step) or 1.0 for step in steps])
            gram = np.array([[one @ other for other in steps] for one in steps])
            along = np.array([step @ residual for step in steps]) / lengths
            mix = np.linalg.lstsq(gram / np.outer(lengths, lengths), -along, 1e-12)[0] / lengths
            mixed = image + sum(w * (x - image) for w, x in zip(mix, self._images, strict=True))
        self._images = [*self._images, image][-_DEPTH:]
        self._residuals = [*self._residuals, residual][-_DEPTH:]
        return mixed
