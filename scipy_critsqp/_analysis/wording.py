"""Puts the findings into the user's names and into sentences."""

from collections.abc import Iterable, Iterator, Sequence

from .findings import Findings
from .minimiser import ACCURACY
from .redundancy import Cause, Dependence
from .report import Diagnosis
from .rows import Rows

# A sentence names at most this many things. The report's fields hold them all.
MOST_NAMED = 6

REMEDIES = {
    Cause.VANISHING: "The gradient of {} vanishes here. If it is a square or a product, constrain "
    "its factors instead.",
    Cause.TOUCHING: "The gradients of {} are dependent here but not nearby, as when surfaces touch "
    "or a product models complementarity. If you know which variables this pins, fix them instead.",
    Cause.SQUEEZED: "Together, {} leave no room between them. Write them as equalities, less one.",
    Cause.CROWDED: "The corner where {} meet has more faces than dimensions. That is harmless.",
}

SMOOTHED = "Write abs, max and min with extra variables and inequalities."
ON_KINK = f"`result` lies on a kink, where the functions have no Hessian. {SMOOTHED}"
FLAT = (
    "the Lagrangian has no curvature that can be measured in some direction, so x is not "
    "determined, or can move like the square root of a change. On a smaller instance of the "
    "model, `covariance` lists such directions."
)


def describe(found: Findings, rows: Rows, distance: float) -> Diagnosis:
    """Return the report for a solution that lies `distance` from the result."""

    def named(numbers: Iterable[int]) -> tuple[str, ...]:
        return tuple(rows.names[k] for k in numbers)

    weak, order = found.weakly_active, found.critical_order
    is_ranked = found.licq or found.dependent
    redundant = named(d.redundant for d in found.dependent if d.redundant is not None)
    summary = [_verdict(found, distance), *_constraints(found, rows.names)]
    if found.stationary:
        summary += [" ".join(_multipliers(found, rows.names)), " ".join(_curvature(found, rows))]
    return Diagnosis(
        summary=tuple(summary),
        advice=tuple(_advice(found, rows.names, redundant)),
        stationary=found.stationary,
        violated=(),
        active=named(found.active),
        weakly_active=None if weak is None else named(weak),
        dependent=tuple(named(d.rows) for d in found.dependent) if is_ranked else None,
        redundant=redundant if is_ranked else None,
        licq=found.licq,
        mfcq=found.mfcq,
        strict_complementarity=None if weak is None else not weak.size,
        multipliers=None if found.multipliers is None else found.multipliers[rows.of_solver] + 0.0,
        unique_multipliers=found.unique_multipliers,
        second_order_sufficient=found.is_sufficient,
        critical=None if order is None else order > 0,
        critical_order=order,
        theorem_applies=found.theorem,
    )


def unsolved(violated: tuple[str, ...], message: object) -> Diagnosis:
    """Return the report for a result that is not near a KKT point."""
    summary = ["No KKT point was found near the result, so its degeneracy is undetermined."]
    advice = "Solve again from this point with a tighter tolerance, and check any derivatives."
    if violated:
        summary.append(f"The result violates {listed(violated)}.")
        advice = "Check that the constraints can hold together, or solve from another start."
    if message:
        summary.append(f"The solver said: {message}")
    return Diagnosis(tuple(summary), (advice,), stationary=False, violated=violated)


def undetermined(reason: str, *advice: str) -> Diagnosis:
    """Return a report that decides nothing, and says why."""
    return Diagnosis((f"The diagnosis is undetermined: {reason}.",), advice)


def rate_sentence(ratio: float) -> str:
    """Return a sentence on the observed convergence."""
    return f"Near the end, the ratio of successive steps was {ratio:.2g}."


def refusal(reason: str) -> ValueError:
    """Return the error for a result at which no second-order model holds."""
    return ValueError(f"No derivative can be read from this result: {reason}")


def inaccuracy(field: str, share: float) -> Iterator[str]:
    """Yield a sentence if a field may be wrong by a share that matters."""
    if share > ACCURACY:
        yield (
            f"Noise or rounding may have changed {field} by a share of {share:.0e}. Give exact "
            "derivatives, or take any large constant out of the functions."
        )


def listed(names: Sequence[str], last: str = " and ") -> str:
    """Return "a, b and c", cut short if there are many."""
    if len(names) > MOST_NAMED:
        names = [*names[: MOST_NAMED - 1], f"{len(names) - MOST_NAMED + 1} more"]
    return last.join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _holds(verdict: bool | None) -> str:
    return "is undetermined" if verdict is None else "holds" if verdict else "fails"


def _verdict(found: Findings, distance: float) -> str:
    where = f"is within {distance:.0e} of" if distance else "is at"
    if found.stationary is None:
        return "Much is undetermined, because a quantity that decides it is too near the noise."
    if not found.stationary:
        return f"The result {where} a feasible point that has no Lagrange multipliers."
    weak = found.weakly_active
    if found.curvature < 0 and found.unique_multipliers:
        return f"The result {where} a KKT point that is not a minimiser."
    if found.licq is False or found.curvature <= 0 or (weak is not None and weak.size):
        kind = "local minimiser" if found.is_sufficient else "KKT point"
        return f"The result {where} a degenerate {kind}."
    if found.curvature > 0 and weak is not None:
        return f"The result {where} a regular local minimiser."
    return f"The result {where} a KKT point."


def _constraints(found: Findings, names: list[str]) -> Iterator[str]:
    if not found.active.size:
        yield "No constraint is active."
        return
    yield f"Active: {listed([names[k] for k in found.active])}."
    if found.licq:
        yield "Their gradients are independent, so LICQ and MFCQ hold."
        return
    sets = listed([f"{{{_members(d, names, ', ')}}}" for d in found.dependent])
    reason = f" Dependent gradients: {sets}." if sets else " A rank is too close to call."
    yield f"LICQ {_holds(found.licq)} and MFCQ {_holds(found.mfcq)}.{reason}"


def _members(dependence: Dependence, names: list[str], last: str = " and ") -> str:
    return listed([names[k] for k in dependence.rows], last=last)


def _multipliers(found: Findings, names: list[str]) -> Iterator[str]:
    if found.unique_multipliers is None:
        yield "Whether the multipliers are unique is undetermined."
    else:
        yield f"The multipliers are {'unique' if found.unique_multipliers else 'not unique'}."
    weak = found.weakly_active
    if weak is not None and weak.size:
        idle = listed([names[k] for k in weak])
        yield f"Strict complementarity fails: every multiplier is zero for {idle}."
    else:
        yield f"Strict complementarity {_holds(None if weak is None else True)}."


def _curvature(found: Findings, rows: Rows) -> Iterator[str]:
    def held(index_set: list[int]) -> str:
        return listed([rows.names[k] for k in index_set[rows.equalities :]]) or "no inequality"

    order = found.critical_order
    subject = "the estimated multiplier" if found.is_estimated else "the solver's multiplier"
    sufficiency = _holds(found.is_sufficient)
    if order is None:
        yield f"Second-order sufficiency {sufficiency} for {subject}."
        yield "Whether it is critical is undetermined."
    elif not order:
        yield f"Second-order sufficiency {sufficiency} for {subject},"
        if found.other_critical_set is None:
            yield "which is not critical."
        else:
            yield f"which is not critical with {held(found.critical_set)} held active."
            yield "It is critical for another admissible index set,"
            yield f"with {held(found.other_critical_set)} held active."
    else:
        index_set = ""
        if found.critical_set[rows.equalities :]:
            index_set = f" with {held(found.critical_set)} held active"
        yield f"Second-order sufficiency {sufficiency} for {subject},"
        yield f"which is critical of order {order}{index_set}."
        if found.theorem is None:
            yield "Whether Izmailov and Rodin's Theorem 2.3 applies is undetermined."
        elif found.theorem:
            yield "Izmailov and Rodin's Theorem 2.3 applies: plain SQP steps halve the error."
        else:
            yield "The conditions of Izmailov and Rodin's Theorem 2.3 do not hold."


def _advice(found: Findings, names: list[str], redundant: tuple[str, ...]) -> Iterator[str]:
    if redundant:
        pronoun = "it follows" if len(redundant) == 1 else "they follow"
        yield f"Remove {listed(redundant)}: near this point {pronoun} from the others."
    for cause, remedy in REMEDIES.items():
        if sets := [d for d in found.dependent if d.cause is cause]:
            more = f" The same goes for {len(sets) - 1} more." if sets[1:] else ""
            yield remedy.format(_members(sets[0], names)) + more
    if found.stationary is False and found.mfcq is False:
        yield (
            "Such a point is a minimiser only if the feasible set has a cusp or a kink there. "
            "Check by solving again from a point nearby."
        )
    if found.unique_multipliers is False:
        yield "Do not read the multipliers of dependent constraints as prices or sensitivities."
    if found.curvature < 0 and found.unique_multipliers:
        yield "The objective falls along a feasible curve. Solve again from a point nearby."
    elif found.critical_order and found.unique_multipliers:
        yield "The problem is flat in some direction: x is poorly determined and may not be unique."
    elif found.critical_order:
        yield (
            "A critical multiplier slows Newton-type methods and can cost half the digits of x. "
            "The extrapolation of critsqp, which is on by default, counters both."
        )
