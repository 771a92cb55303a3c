"""The one test of whether a point is a gain, for smooth steps, cuts and barrier steps alike."""

from typing import NamedTuple

# A violation and a residual count as lower if they are below these shares of the earlier ones.
VIOLATION_SHARE, RESIDUAL_SHARE = 0.99, 0.5


class Measure(NamedTuple):
    """How good a point is. Each kind of step has its own norms."""

    fun: float
    violation: float
    residual: float = 0.0
    """The error in the KKT conditions, where it is known."""


class Filter:
    """The measures of the gains so far that no later one dominates."""

    def __init__(self) -> None:
        self._entries: list[Measure] = []

    def admit(self, new: Measure, margin: float) -> bool:
        """Add a point if it is lower in some respect than each entry, and say whether it is.

        Its objective must be lower by `margin`.
        """
        undominated = [new]
        for old in self._entries:
            if not (
                new.fun < old.fun - margin
                or new.violation < VIOLATION_SHARE * old.violation
                or new.residual < RESIDUAL_SHARE * old.residual
            ):
                return False
            if old.fun < new.fun or old.violation < new.violation or old.residual < new.residual:
                undominated.append(old)
        self._entries = undominated
        return True
