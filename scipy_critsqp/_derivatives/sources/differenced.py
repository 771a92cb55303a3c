"""Functions that are differenced at every iterate, as far as the step needs."""

from statistics import median

import numpy as np

from ..._qp.accuracy import BEYOND_ROUNDING
from ..._qp.arrays import EPS, Array, Indices, Mask, Matrix, all_finite, highest, lowest, magnitude
from ..differences.central import CentralDifferences
from ..differences.chords import Chords, Differences
from ..differences.pairs import Pairs, SecondDerivatives, second_derivatives
from ..differences.request import Request
from ..differences.steps import COMPLEX_STEP, SEARCH_STEP, steps_for, uneven
from .source import Hessian, Source, Steps

# A test of a pattern fails beyond rounding and this share of the change.
TEST_SHARE = 1e-5
# A missing pair makes Newton's method crawl. So the pairs are tested after this many Hessians.
UNTESTED_HESSIANS = 4
# A mixed derivative is measured on one side, so on the other it can be off by this share.
PAIR_ERROR = 1e-2
# An objective with a value or a change below this share of its steepest slope is not a rounded one.
FINE = 1e-11


class Differenced(Source):
    """Forward or central differences. With `pairs`, the Hessians are measured too."""

    def __init__(self, differences: Differences, rows: Indices, pairs: Pairs | None = None) -> None:
        super().__init__(differences.functions, rows)
        self.differences, self.pairs, self._pattern = differences, pairs, differences.pattern
        self.is_learnt = differences.scheme.sparsity is None and self._pattern.entries is not None
        """Whether the pattern is a hypothesis."""
        if pairs or self.functions[0].has_hessian:
            self.second_order = Hessian.KNOWN
        self.dense_rows = self._pattern.dense_rows
        if pairs:
            self.hessian_entries = (self._pattern.count + 2 * pairs.first.size) * rows.size
        self.central = CentralDifferences(differences)
        self.is_central = False
        """Whether the latest Jacobian is."""
        self._x: Array | None = None
        self._slopes: Array | None = None
        self._second: tuple[Array, Mask, SecondDerivatives] | None = None
        self._hessians, self._is_tested = 0, False
        self._hessian_at: Array | None = None
        self._finest, self._steepest, self._largest_terms = np.inf, 0.0, np.zeros(rows.size)

    @property
    def is_fine(self) -> bool:
        """Whether the objective has shown that, where it does not change, it is truly level."""
        return self._finest <= FINE * self._steepest

    def jacobian(self, at: Request) -> Matrix | None:
        """Return the Jacobian, unless a test shows that the pattern lacks an entry."""
        at, differences = at.of(self.rows), self.differences
        is_first, is_new = self._x is None, self._x is not at.x
        if is_new and self._hessians >= UNTESTED_HESSIANS and not self._pairs_hold(at):
            return None
        # The Hessian is likely to be wanted again, and its points give the central slopes.
        needs_stencil = self._hessian_at is self._x
        if is_first:
            needs_stencil = self.pairs is not None and differences.has_objective
        self.is_central = at.is_central or needs_stencil or differences.scheme.method == "3-point"
        wanted = self._wanted(at, at.skips_held)
        slopes = self._slopes_at(at, wanted, may_reuse=not (needs_stencil or at.is_stalled))
        if wanted is not differences.depends and self._slopes is not None:
            slopes = np.where(differences.by_value(wanted), slopes, self._slopes)
        self._x, self._slopes = at.x, slopes
        if differences.has_objective and not self.is_fine:
            self._note_resolution(at, abs(slopes[:, 0]))
        self._is_tested |= is_new and not is_first
        if self.is_learnt and is_new and not is_first and not self._pattern_holds(at, slopes):
            return None
        return self._pattern.matrix(slopes, at.is_sparse)

    def rough(self, at: Request) -> Matrix:
        """Return forward differences."""
        if self.differences.scheme.method == "cs":
            return self._pattern.matrix(self._complex_slopes(at), at.is_sparse)
        steps, region = self._forward_steps(at), self.differences.region
        x = region.inset(at.x, 2 * steps) if region.is_cornered(at.x, 2 * steps) else at.x
        return self._pattern.matrix(self.differences.chords(x, steps).slopes, at.is_sparse)

    def hessian(self, at: Request, weights: Array) -> Matrix:
        """Return the Hessian of a weighted sum of its values."""
        if self.pairs is None:
            return self.functions[0].hessian(at.x, weights)
        differences, known, self._hessian_at = self.differences, self._second, at.x
        has_weight = differences.any_by_function(weights != 0)
        if known is None or known[0] is not at.x or (has_weight & ~known[1]).any():
            at, wanted = at.of(self.rows), differences.depends & has_weight
            stencil = self.central.stencil(at, wanted, may_reuse=False)
            noise = differences.rounding(stencil.near) + at.noise
            known = (
                at.x,
                has_weight,
                second_derivatives(differences, stencil, self.pairs, noise, wanted),
            )
            self._second, self._hessians = known, self._hessians + 1
        return known[2].weighted(weights, at.x.size, at.is_sparse)

    def steps(self, at: Request) -> Steps | None:
        """Return the steps of the latest Jacobian."""
        if self.differences.scheme.method == "cs":
            return None
        steps = self.central.steps(at) if self.is_central else self._forward_steps(at)
        shares = steps / at.scale
        # A few long central steps are those of variables that hardly matter.
        truncation = median(shares.tolist()) ** 2 if self.is_central else magnitude(shares)
        return Steps(shares, self.is_central, truncation)

    def holds(self, at: Request) -> bool:
        """Test the pairs, and a pattern that no step has tested. Without slopes that is empty."""
        at = at.of(self.rows)
        if self.is_learnt and not self._is_tested and self._slopes is not None:
            self._is_tested = True
            if not self._pattern_holds(at, self._slopes):
                return False
        return self._pairs_hold(at)

    def tune(self, at: Request, is_felt: Mask, is_noisy: bool) -> bool:
        """Fit the central steps to the functions near `at`, and say whether any changed."""
        if self.differences.scheme.method == "cs":
            return False
        at = at.of(self.rows)
        wanted = self._wanted(at, skips_held=True)
        # The usual steps already suit the rounding of a coarser type.
        if is_noisy and self.differences.precision <= EPS:
            is_tuned = self.central.fit(at, wanted)
        else:
            forward = self._forward(at, wanted) if at.is_stalled else None
            is_tuned = self.central.tune(at, wanted, is_felt, forward)
        self._second = None if is_tuned else self._second
        return is_tuned

    def reset(self) -> None:
        """Drop all that was measured in other scales."""
        self.central, self._second = CentralDifferences(self.differences), None

    def _pairs_hold(self, at: Request) -> bool:
        """Test the pairs of colours that were taken not to interact, by a move in many colours.

        The change over it must be the sum of those for single colours and for the pairs. The
        errors of stiff pairs would hide a soft one, so a second move leaves the stiffer half out.
        """
        differences, count, self._hessians = self.differences, self._pattern.count, 0
        if not self._second or not self.pairs or 2 * self.pairs.first.size == count * (count - 1):
            return True
        x, has_weight, second = self._second
        at = at._replace(x=x)
        wanted = differences.depends & has_weight
        near, far, curvature = self.central.stencil(at, wanted, may_reuse=False)
        # Some colours go to the other side, so that two missing pairs do not cancel.
        is_far = (lengths := uneven(count)) < median(lengths.tolist())
        end = np.where(self._pattern.in_colours(is_far), far.end, near.end)
        singles = np.where(is_far[:, None], differences.rises(far), differences.rises(near))
        rounding = differences.rounding(near) + differences.precision * abs(singles).sum(axis=0)
        noise = (rounding + at.noise) * np.sqrt(count + self.pairs.first.size)

        def adds_up(is_moved: Mask) -> bool:
            moving = self._pattern.in_colours(is_moved)
            move, is_mixed = (end - x) * moving, second.first != second.second
            mixed = is_mixed * second.value * move.take(second.first) * move.take(second.second) / 2
            change = differences.changes(x, end, moving[None], has_weight[None])[0]
            error = change - is_moved.dot(singles) - np.bincount(second.row, mixed, self.rows.size)
            of_pairs = PAIR_ERROR * np.sqrt(np.bincount(second.row, mixed**2, self.rows.size))
            return highest(abs(error) - BEYOND_ROUNDING * noise - of_pairs) <= 0

        if not adds_up(np.ones(count, bool)):
            return False
        if not self.pairs.first.size:
            return True
        bends = abs(curvature * self._pattern.by_entry(near.offsets, 0.0) ** 2).max(axis=1)
        return adds_up(bends <= median(bends.tolist()))

    def _wanted(self, at: Request, skips_held: bool) -> Mask:
        """Return for each colour the functions that must be called."""
        differences = self.differences
        wanted = differences.depends
        if self._slopes is None:
            return wanted
        if at.inactive is not None:
            is_active = differences.any_by_function(~at.inactive)
            wanted = wanted if all(is_active.tolist()) else wanted & is_active
        if skips_held and at.held is not None and differences.has_objective and not self.pairs:
            wanted = wanted.copy()
            wanted[:, 0] &= ~np.append(at.held, False).take(self._pattern.variable[:, 0])
        return wanted

    def _slopes_at(self, at: Request, wanted: Mask, may_reuse: bool) -> Array:
        """Return the slopes. In a corner of linear rows they come from points inside."""
        region, x = self.differences.region, at.x
        if self.differences.scheme.method == "cs":
            return self._complex_slopes(at)
        if region.has_rows:
            margins = 2 * (self.central.steps(at) if self.is_central else self._forward_steps(at))
            if region.is_cornered(x, margins):
                inside = region.inset(x, margins)
                slopes = self._differenced(at._replace(x=inside), wanted, may_reuse=False)
                if not self.is_central:
                    return slopes
                further = at._replace(x=region.clipped(2 * inside - x))
                return 2 * slopes - self._differenced(further, wanted, may_reuse=False)
        return self._differenced(at, wanted, may_reuse)

    def _differenced(self, at: Request, wanted: Mask, may_reuse: bool) -> Array:
        if not self.is_central:
            return self._forward(at, wanted).slopes
        free = wanted if at.held is None else self._wanted(at, skips_held=True)
        slopes = self.central.slopes(at, free, may_reuse, self.is_fine)
        if at.held is not None and (held := wanted & ~free).any():
            slopes = np.where(
                self.differences.by_value(held), self._forward(at, held).slopes, slopes
            )
        return slopes

    def _forward_steps(self, at: Request) -> Array:
        differences = self.differences
        return steps_for(
            differences.scheme, differences.precision, at.x, at.scale, is_central=False
        )

    def _forward(self, at: Request, wanted: Mask) -> Chords:
        return self.differences.chords(at.x, self._forward_steps(at), wanted)

    def _complex_slopes(self, at: Request) -> Array:
        (function,), pattern, steps = self.functions, self._pattern, COMPLEX_STEP * at.scale
        changes = [
            function.imaginary_part(at.x + 1j * steps * (pattern.colours == colour), False)
            for colour in range(pattern.count)
        ]
        return np.reshape(changes, (-1, function.size)) * self.differences.per_step(steps)

    def _pattern_holds(self, at: Request, slopes: Array) -> bool:
        """Compare the change over one move in all variables with what the slopes predict.

        Variables that no row seems to depend on move far, so that even a weak effect shows.
        """
        differences, pattern, x = self.differences, self._pattern, at.x
        lengths = np.where(pattern.colours < 0, SEARCH_STEP * at.scale, self._forward_steps(at))
        if at.skips_held:
            lengths = np.where(at.held, 0.0, lengths)  # type: ignore[arg-type]
        end = x + differences.region.outward(x, lengths)
        is_tested = np.ones(len(self.functions), bool)
        if at.inactive is not None:
            is_tested = differences.any_by_function(~at.inactive)
        change = differences.changes(x, end, np.ones((1, x.size), bool), is_tested[None])[0]
        parts = slopes * pattern.by_entry(end - x, 0.0)
        # Where all slopes vanish, the change is of second order, and like the earlier rounding.
        terms = (abs(slopes) * pattern.by_entry(at.scale, 0.0)).sum(axis=0)
        self._largest_terms = np.fmax(self._largest_terms, terms)
        noise = differences.precision * (abs(self.values(x)) + self._largest_terms) + at.noise
        allowed = BEYOND_ROUNDING * noise + TEST_SHARE * abs(parts).sum(axis=0)
        errors = np.where(differences.by_value(is_tested), abs(change - parts.sum(axis=0)), 0.0)
        return highest(errors - allowed) <= 0 or not all_finite(slopes)

    def _note_resolution(self, at: Request, sizes: Array) -> None:
        steps = self.central.steps(at) if self.is_central else self._forward_steps(at)
        steps, scale = (self._pattern.by_entry(v, 0.0)[:, 0] for v in (steps, at.scale))
        value = abs(self.values(at.x).item(0)) or np.inf
        self._finest = min(self._finest, value, lowest((sizes * steps)[sizes > 0]))
        self._steepest = max(self._steepest, highest(sizes * scale))
