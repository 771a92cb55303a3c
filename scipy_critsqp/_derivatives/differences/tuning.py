"""Fits the steps of central differences to the noise and the scale of the functions."""

import numpy as np

from ..._functions.function import Objective
from ..._qp.arrays import Array, Mask, magnitude
from .schemes import Differences

# A first and a second difference this many times the noise are resolved.
RESOLVED, CURVED = 100.0, 10.0
# Near a bound, a second difference this many times the noise shows a singularity like x log x.
SINGULAR = 1e6
# Truncation this many times the measured noise asks for shorter steps, down to the forward ones.
TRUNCATED = 1e3
# Rounds of tuning, the factor of each, and the limits of a step over its variable.
ROUNDS, FACTOR = 8, 10.0
SHORTEST, LONGEST = 1e-11, 1e-1
# Tuned steps hold within this distance, relative to the variables.
TUNING_RANGE = 0.1


class Tuning:
    """Sets the `stretch` of one group of differences."""

    def __init__(self, group: Differences) -> None:
        self.group = group
        self.reset()

    def reset(self) -> None:
        """Go back to the steps that suit a smooth function."""
        self.group.stretch = 1.0
        self._tuned_at: Array | None = None
        # A step that is lengthened is never shortened again, so tuning comes to an end.
        self._has_grown, self._is_level = np.zeros((2, self.group.region.lower.size), bool)

    def __call__(self, x: Array, size: Array, noise: Array, is_measured: bool) -> bool:
        """Fit the steps at `x`, and say whether any changed."""
        group = self.group
        if group.scheme.method == "cs" or group.scheme.sparsity is not None:
            return False
        before, noise = group.stretch, noise[:, None]
        if self._tuned_at is None or magnitude((x - self._tuned_at) / size) > TUNING_RANGE:
            self.reset()
            self._tuned_at = x
        was_flat = np.zeros(x.size, bool)
        for _ in range(ROUNDS):
            steps = group.steps(x, size, central=True)
            near, far, near_slopes, far_slopes = group.stencil(x, steps, group.functions)
            shares, bend = steps / size, abs((near_slopes - far_slopes) * near)
            changes = np.array([near_slopes * near, far_slopes * far])
            signal = abs(changes).max(axis=0)
            # Long steps from a level floor, such as a penalty that is met, only find its walls.
            meets_wall = was_flat & (signal[0] > 0) & (changes[:, 0] >= 0).all(axis=0)
            has_room = (abs(near) > steps / 2) & (shares < LONGEST)
            finds_nothing = self._has_grown & ~has_room & ~signal.any(axis=0)
            goes_back = (meets_wall | finds_nothing) & ~self._is_level
            self._is_level |= goes_back
            can_grow = has_room & ~self._is_level & np.isfinite(signal).all(axis=0)
            longer = can_grow & self._is_faint(signal, np.maximum(bend, signal * shares), noise)
            shorter = self._is_coarse(x, steps, shares, bend, noise, is_measured)
            shorter &= ~longer & ~self._has_grown
            if not (longer | shorter | goes_back).any():
                break
            self._has_grown |= longer
            was_flat = longer & (signal[0] == 0) & group.is_fine
            # A step that changes no value at all is far too short.
            growth = np.where(signal.any(axis=0), FACTOR, FACTOR**2)
            factors = np.select([longer, shorter], [growth, 1 / FACTOR], 1.0)
            group.stretch = np.where(goes_back, 1.0, group.stretch * factors)
        return bool(np.any(group.stretch != before))

    def _is_faint(self, signal: Array, curvature: Array, noise: Array) -> Mask:
        """Say which variables no function resolves: all, if noise hides a function's curvature."""
        # A constraint that is constant here may well be so; only the objective must be resolved.
        matters = np.count_nonzero(signal, axis=1) > 0
        matters[0] |= isinstance(self.group.functions[0], Objective)
        is_hidden = matters & (noise[:, 0] > 0) & (curvature <= CURVED * noise).all(axis=1)
        return np.asarray(is_hidden.any() | (signal <= RESOLVED * noise).all(axis=0))

    def _is_coarse(
        self, x: Array, steps: Array, shares: Array, bend: Array, noise: Array, is_measured: bool
    ) -> Mask:
        """Say which steps are so long that truncation spoils their differences."""
        inside = self.group.region.clearance(x)
        is_near_bound = (inside > 0) & (inside < FACTOR * steps)
        is_singular = is_near_bound & (bend > SINGULAR * noise).any(axis=0) & (shares > SHORTEST)
        # The third difference, which is the error, is about the second times the step.
        is_truncated = (bend * shares > TRUNCATED * noise).any(axis=0) & is_measured
        exceeds_forward = shares**2 > FACTOR**2 * self.group.precision
        return np.asarray(is_singular | (is_truncated & exceeds_forward))
