"""The cap on a step: a box inside the subproblem, so that shortening a step can also turn it."""

from ..problem import Iterate

# Radii are relative to the sizes of the variables.
FIRST_RADIUS = 3.0
LARGEST_RADIUS = 1e3
# The next cap, as a multiple of a full step and of what a line search left of one.
AFTER_FULL_STEP = 2.5
AFTER_SHORT_STEP = 2.0
# One bad direction says little about the others, so the cap falls by no more than this at once.
MOST_FALL = 1e-3
# The cap widens by up to this to let a step reach the linearised constraints, unless the last
# step was cut below `CRAWL`: Newton's direction then leads to a singular point.
WIDENING, CRAWL = 1e6, 5e-3
# A step within this share of the cap has reached it.
BINDING = 0.999


class Cap:
    """Follows the steps that the line search accepts."""

    def __init__(self) -> None:
        self.radius = FIRST_RADIUS
        self.is_tested = False
        """Whether any step has been shortened yet. Until then the radius is a mere guess."""
        self._origin: Iterate | None = None
        self._length = 0.0
        self._lifted_at: Iterate | None = None

    def arrive(self, iterate: Iterate) -> None:
        """Learn from how much of the last step was taken to reach `iterate`."""
        if iterate is self._origin or not self._length:
            return
        if iterate.step_length < 1:
            self.is_tested = True
            self.radius = self._length * max(AFTER_SHORT_STEP * iterate.step_length, MOST_FALL)
        else:
            self.radius = min(max(self.radius, AFTER_FULL_STEP * self._length), LARGEST_RADIUS)

    def depart(self, iterate: Iterate, length: float) -> None:
        """Note the step that is proposed from `iterate`."""
        self._origin, self._length = iterate, length

    @property
    def widest(self) -> float:
        """The radius to which the cap may widen."""
        return WIDENING * self.radius

    def may_widen(self, iterate: Iterate) -> bool:
        """Say whether a step from `iterate` should go as far as the constraints need."""
        return not iterate.step_length < CRAWL

    def reach(self, distance: float) -> None:
        """Widen the cap to twice the `distance` of the linearised constraints."""
        self.radius = max(self.radius, 2 * min(distance, self.widest))

    def binds(self, length: float) -> bool:
        """Say whether a step of this length reaches the cap."""
        return length >= BINDING * self.radius

    def lift(self) -> bool:
        """Undo what line searches have taught; say whether that frees a step not yet tried."""
        frees = self.radius < 1 and self.binds(self._length) and self._lifted_at is not self._origin
        self.radius, self._length, self._lifted_at = max(self.radius, 1.0), 0.0, self._origin
        return frees
