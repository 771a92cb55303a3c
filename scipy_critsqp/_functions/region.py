"""Where the user's functions may be called: the bounds and the linear rows kept feasible."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .._kernels import kernel
from .._qp.arrays import EPS, TINY, Array, Matrix, highest, lowest, scattered

# The margin, relative to a row's terms, that rounding cannot take a point across.
SAFE_MARGIN = 100 * EPS


class Region:
    """The points with ``lower <= x <= upper`` and ``rows @ x <= limits``."""

    def __init__(
        self, lower: Array, upper: Array, rows: Matrix | None = None, limits: Array | None = None
    ) -> None:
        self.bound(lower, upper)
        self._rows: Matrix = None if rows is None else sparse.csr_array(rows)
        self.has_rows = rows is not None
        self._limits = np.empty(0) if limits is None else limits

    def bound(self, lower: Array, upper: Array) -> None:
        """Set the bounds."""
        self.lower, self.upper = lower, upper
        self.is_bounded = highest(lower) > -np.inf or lowest(upper) < np.inf

    def entered(self, x: Array) -> Array:
        """Return `x`, or a point of the region near it; `x` within bounds if there is none."""
        x = self.clipped(x)
        if self._rows is None or highest(self._rows @ x - self._limits) <= 0:
            return x
        # The least l1 move, as x + up - down.
        moves = sparse.hstack((self._rows, -self._rows))
        room = np.concatenate((self.upper - x, x - self.lower))
        fit = linprog(
            np.ones(room.size), moves, self._slack(x), bounds=np.c_[0 * x.repeat(2), room]
        )
        if fit.x is None:
            return x
        return self.inside(x + fit.x[: x.size] - fit.x[x.size :])

    def room(self, x: Array) -> tuple[Array, Array]:
        """Return how far each variable alone can fall and rise."""
        below, above = x - self.lower, self.upper - x
        if self._rows is not None and self._centre is not None:
            entries = self._rows.tocoo()
            slack = self._slack(x) - SAFE_MARGIN * (abs(self._rows) @ abs(x))
            room = np.maximum(slack, 0)[entries.row] / (abs(entries.data) + TINY)
            np.minimum.at(above, entries.col[entries.data > 0], room[entries.data > 0])
            np.minimum.at(below, entries.col[entries.data < 0], room[entries.data < 0])
        return below, above

    def is_cornered(self, x: Array, steps: Array) -> bool:
        """Say whether the rows leave some variable no room for its step on either side."""
        if self._rows is None:
            return False
        in_box = np.maximum(x - self.lower, self.upper - x)
        return bool((np.maximum(*self.room(x)) < np.minimum(steps, in_box)).any())

    def inset(self, x: Array, margins: Array) -> Array:
        """Return a point near `x` from which all variables can move by their `margins`."""
        if self.is_bounded:
            margins = np.minimum(margins, (self.upper - self.lower) / 2)
            x = np.minimum(np.maximum(x, self.lower + margins), self.upper - margins)
        return x if self._rows is None else self._toward_centre(x, abs(self._rows) @ margins)

    @kernel
    def inward(self, x: Array, lengths: Array, seed: int = 0) -> Array:
        """Return an arbitrary move of about `lengths` in every variable that stays inside."""
        spread = scattered(x.size, seed)
        move = lengths * (spread + np.sign(spread)) / 2
        if not self.is_bounded and self._rows is None:
            return move
        move = np.where((x + move < self.lower) | (x + move > self.upper), -move, move)
        return self.inset(x + move, lengths * SAFE_MARGIN**0.5) - x

    @kernel
    def outward(self, x: Array, lengths: Array) -> Array:
        """Return an arbitrary move of about `lengths` inside the bounds, away from zero if it can.

        Zero is where a domain that no bound declares most often ends.
        """
        move = np.where(x < 0, -lengths, lengths)
        if self.is_bounded:
            ahead, behind = self.clipped(x + move) - x, self.clipped(x - move) - x
            move = np.where(abs(ahead) >= abs(behind) / 2, ahead, behind)
        outward: Array = move * (0.7 + scattered(x.size) / 4)
        return outward

    def beside(self, x: Array, lengths: Array, seed: int = 0) -> Array:
        """Return the point that an `inward` move leads to."""
        return self.clipped(x + self.inward(x, lengths, seed))

    def clearance(self, x: Array) -> Array:
        """Return each variable's distance from its nearer bound."""
        clearance: Array = np.minimum(x - self.lower, self.upper - x)
        return clearance

    @kernel
    def clipped(self, points: Array) -> Array:
        """Undo any rounding that took `points` outside the bounds."""
        return np.minimum(np.maximum(points, self.lower), self.upper) if self.is_bounded else points

    def inside(self, x: Array) -> Array:
        """Return `x` within the bounds, and inside the rows by more than rounding."""
        x = self.clipped(x)
        if self._rows is None:
            return x
        return self._toward_centre(x, SAFE_MARGIN * (abs(self._rows) @ abs(x)))

    def _slack(self, x: Array) -> Array:
        slack: Array = self._limits - self._rows @ x
        return slack

    def _toward_centre(self, x: Array, wanted: Array) -> Array:
        slack = self._slack(x)
        if (slack >= wanted).all() or self._centre is None:
            return x
        gain = np.maximum(self._slack(self._centre) - slack, TINY)
        return self.clipped(x + min(highest((wanted - slack) / gain), 1.0) * (self._centre - x))

    @cached_property
    def _centre(self) -> Array | None:
        """A point as far inside the rows as possible, up to one; None if they have no inside."""
        widened = sparse.hstack((self._rows, abs(self._rows).sum(axis=1)[:, None]))
        bounds = np.c_[np.append(self.lower, 0), np.append(self.upper, 1)]
        fit = linprog(
            np.append(np.zeros(self.lower.size), -1), widened, self._limits, bounds=bounds
        )
        return self.clipped(fit.x[:-1]) if fit.x is not None and fit.x[-1] > SAFE_MARGIN else None
