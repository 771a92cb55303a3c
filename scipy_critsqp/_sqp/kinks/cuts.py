"""The piecewise linear model of all functions about the iterate."""

import numpy as np

from ..._qp.arrays import TINY, Array, Mask, magnitude, row_norms
from ..problem import Iterate, Problem
from ..step.model import DECAY_DEGREE
from .bundle import Bundle
from .pieces import LEAST_JUMP, Chord, Sample, values_of
from .subproblem import Combination, Planes

# A cut from distance δ lies above a concave piece by κδ², and so can hold a step back wrongly.
# Relative to the slope, κ is taken as this share of the most that its function has shown, within
# these limits.
CONCAVITY_SHARE, LEAST_CONCAVITY, MOST_CONCAVITY = 0.3, 1e-4, 1.0
# A cut is renewed at most this share of the way to its old point, and leaning at least this share
# of the move into its own piece.
MOST_WAY, LEAST_LEAN = 0.25, 1e-2
# Nearby gradients that differ by this share of their function's scale are from two pieces, even if
# the chord between them runs along the kink and so keeps to the trapezoidal rule.
CERTAIN_JUMP = 0.3


class Cuts:
    """Models the objective and each inequality by the highest of its cuts.

    A smooth equality has its linearisation alone. One with a kink stands as the inequality h ≤ 0 or
    −h ≤ 0, whichever is the side that binds.
    """

    def __init__(
        self, problem: Problem, iterate: Iterate, sample: Sample, kinked: Mask, scales: Array
    ) -> None:
        self._problem, functions = problem, np.arange(kinked.size)
        self.is_equality = (functions > 0) & (functions <= problem.equalities)
        self.is_smooth = self.is_equality & ~kinked
        """The equalities that have shown no kink."""
        self.has_kinked_objective = bool(kinked[0])
        self.signs = np.ones(kinked.size)
        """The side of each function that its cuts stand for."""
        self.scales = scales
        """The largest scaled gradient of each function that has been seen nearby."""
        self.bundle = Bundle.of(sample, functions, is_central=True)
        self._place(iterate, sample)

    @property
    def distances(self) -> Array:
        """How far from the iterate each cut was taken."""
        return self.bundle.distances(self._x, self.scale)

    @property
    def signed_values(self) -> Array:
        """The value at the iterate of the side of each function that its cuts stand for."""
        return self.signs * self._values

    def planes(self) -> Planes:
        """Return the cuts, each lowered for its concavity and to no more than its function."""
        bundle, problem, x, scale = self.bundle, self._problem, self._x, self.scale
        signs, is_equality = self.signs[bundle.functions], self.is_smooth[bundle.functions]
        values = self.signed_values[bundle.functions]
        lowered = signs * bundle.heights(x) - bundle.concavity * self.distances**2
        levels = np.where(is_equality, values, np.minimum(lowered, values))
        return Planes(
            bundle.functions,
            levels - self._values[0] * (bundle.functions == 0),
            bundle.gradients * scale * signs[:, None],
            is_equality,
            (problem.lower - x) / scale,
            (problem.upper - x) / scale,
        )

    def gaps_of(self, sample: Sample) -> Array:
        """Return how far a sample's cuts pass from f, and below the violation or 0, at x."""
        heights = self.signs * (sample.values + sample.gradients.dot(self._x - sample.x))
        gaps: Array = np.maximum(np.maximum(self.signed_values, 0.0) - heights, 0.0)
        gaps[0] = abs(self._values[0] - heights[0])
        return gaps * ~self.is_smooth

    def doubts(self, found: Combination) -> Array:
        """Return the gain that each cut may be hiding, by being wrong or by having been lowered."""
        concavities = np.maximum(CONCAVITY_SHARE * self._concavities(), LEAST_CONCAVITY)
        errors = concavities * found.forces + 2 * abs(found.multipliers) * self.bundle.concavity
        doubts: Array = errors * self.distances**2 * ~self.bundle.is_central
        return doubts

    def concave_slope(self, found: Combination) -> float:
        """Return Σ 2λⱼκⱼδⱼ, by which the active cuts' slopes may differ from their pieces' at x."""
        return float(2 * abs(found.multipliers).dot(self.bundle.concavity * self.distances))

    def way_to(self, found: Combination, cut: int, length: float) -> tuple[Array, Array | None]:
        """Return a move of about this length to a cut's piece, and the direction deeper into it.

        A flat piece is met on the ray to the cut's point. A concave one has fallen behind others.
        """
        distance, lean = self.distances[cut], found.lean_to(cut)
        move = (self.bundle.points[cut] - self._x) * min(length / distance, MOST_WAY)
        if lean is not None:
            behind = min(self._concavities()[cut] * distance**2, MOST_WAY * distance)
            move += max(behind, LEAST_LEAN * length) * lean * self.scale
        return move, lean

    def lean_to_stalest(self, found: Combination, x: Array) -> Array | None:
        """Return the direction from `x` into the piece whose cut most needs renewing."""
        staleness = found.forces * self.bundle.distances(x, self.scale) ** 2
        return found.lean_to(int((staleness * ~found.planes.is_equality).argmax()))

    def spans_kink(self, found: Combination) -> bool:
        """Say whether some active cut lies on another piece than its function's central one."""
        active, centre = self.bundle.only(found.multipliers != 0), self._sample
        functions = active.functions
        own = Sample(centre.x, centre.values[functions], centre.gradients[functions])
        chord = Chord.joining(own, Sample(*active[1:4]), self.scale)
        jumps = chord.turns / (self.scales[functions] + TINY)
        return bool(((jumps > LEAST_JUMP) & chord.is_broken | (jumps > CERTAIN_JUMP)).any())

    def combined_gradients(self, found: Combination) -> Array:
        """Return for each function the weighted mean of its active cuts' gradients, or its own."""
        totals = (found.totals * self.signs)[:, None]
        return np.where(totals, found.gradients / (self.scale * totals), self._sample.gradients)

    def curvature_weights(self, found: Combination, sample: Sample) -> Array:
        """Return the weights in the Lagrangian of the pieces on which a sample lies.

        A piece that is steeper than the active ones would carry a smaller multiplier.
        """
        forces = row_norms(found.gradients)
        forces[0] = found.objective_force
        limits = forces / (row_norms(sample.gradients * self.scale) + TINY)
        return np.where(self.is_smooth, found.totals, self.signs * np.minimum(found.totals, limits))

    def move_to(self, iterate: Iterate, sample: Sample) -> None:
        """Take the next iterate as the centre, with its own sample."""
        distance = magnitude((iterate.x - self._x) / self.scale)
        self.scales = self.scales * (1 + distance) ** -DECAY_DEGREE
        self.bundle = self.bundle.centred(sample, ~self.is_smooth, self.scale)
        self._place(iterate, sample)

    def rescale(self, iterate: Iterate, sample: Sample) -> None:
        """Take up new scales of the variables, in which the functions' scales differ too."""
        scale, bundle = self._problem.knowledge.scale(iterate.x), self.bundle
        self.scales = self.scales * min((scale / self.scale).min(), 1.0)
        np.maximum.at(self.scales, bundle.functions, row_norms(bundle.gradients * scale))
        self._place(iterate, sample)

    def add(self, sample: Sample, chosen: Mask) -> None:
        """Add the sample's cuts of the chosen functions."""
        self.bundle = self.bundle.with_cuts(sample, chosen & ~self.is_smooth, self.scale)
        self.compare(self._x, self._values)

    def keep(self, chosen: Mask) -> None:
        """Drop all cuts but the chosen and the central ones."""
        self.bundle = self.bundle.only(chosen | self.bundle.is_central)

    def age(self, multipliers: Array) -> None:
        """Note which cuts a subproblem has used."""
        self.bundle = self.bundle._replace(idle=np.where(multipliers, 0, self.bundle.idle + 1))

    def compare(self, x: Array, values: Array) -> None:
        """Lower the cuts that lie above the values at a point."""
        self.bundle = self.bundle.tested(x, values, self.scale, self.signs)

    def look_for_kinks(self, sample: Sample) -> None:
        """Give cuts to the equalities that have a kink between the iterate and a sample."""
        if self.is_smooth.any():
            chord = Chord.joining(self._sample, sample, self.scale)
            self.is_smooth = self.is_smooth & ~chord.crosses_kink(self.scales)

    def turn(self, is_wrong: Mask) -> bool:
        """Turn the kinked equalities that stand for the wrong side, and say if there were any."""
        is_turned = is_wrong & self.is_equality & ~self.is_smooth
        self.signs = np.where(is_turned, -self.signs, self.signs)
        concavity = self.bundle.concavity * ~is_turned[self.bundle.functions]
        self.bundle = self.bundle._replace(concavity=concavity)
        return bool(is_turned.any())

    def _concavities(self) -> Array:
        bundle, most = self.bundle, np.zeros(self.signs.size)
        relative = bundle.concavity / (row_norms(bundle.gradients * self.scale) + TINY)
        np.maximum.at(most, bundle.functions, np.minimum(relative, MOST_CONCAVITY))
        return most[bundle.functions]

    def _place(self, iterate: Iterate, sample: Sample) -> None:
        self._x, self._values, self._sample = iterate.x, values_of(iterate), sample
        self.scale = self._problem.knowledge.scale(iterate.x)
        """The scale of each variable."""
        self.scales = np.maximum(self.scales, row_norms(sample.gradients * self.scale))
        self.compare(self._x, self._values)
