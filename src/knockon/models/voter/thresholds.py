"""A sound firm's default threshold, and the PD that comes of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from knockon.compute.arrays import Floats


class StressLevel(NamedTuple):
    share: float  # ρ, of stressed firms
    shift: float  # of their thresholds

    def pd(self, sound: Floats) -> Floats:
        """(1 − ρ) Φ(θ) + ρ Φ(θ + shift)."""
        return np.asarray((1 - self.share) * ndtr(sound) + self.share * ndtr(sound + self.shift))

    def thresholds(self, pd: Floats, keep: bool) -> Floats:
        """θ that gives this PD over both states or, with bare PDs, when sound."""
        if not keep:
            return np.asarray(ndtri(pd))
        distinct, which = np.unique(pd, return_inverse=True)
        sound = ndtri(distinct) - self.shift / 2
        for halving in range(2, 52):
            sound += np.where(self.pd(sound) < distinct, self.shift, -self.shift) / 2**halving
        return np.asarray(sound[which].reshape(pd.shape))
