"""The terms of the Lagrangian, sorted by what is known of their Hessians."""

from typing import NamedTuple

import numpy as np

from ..._functions.function import Function
from ..._kernels import kernel
from ..._qp.arrays import Array, Matrix, magnitude
from ..._sqp.problem import Iterate
from ..differences.request import Request
from ..knowledge.record import Record
from ..sources.given import Given
from ..sources.polynomial import Quadratic
from ..sources.source import Hessian, Source


class Terms(NamedTuple):
    """The weight of each value, and the curved sources whose Hessians are and are not at hand."""

    weights: Array
    known: list[Source]
    unknown: list[Source]
    guesses_objective: bool
    """Whether the objective counts, and no Hessian of it is at hand."""

    @classmethod
    @kernel
    def at(cls, record: Record, iterate: Iterate, with_objective: bool, option: str) -> "Terms":
        """Return the terms. The `option` for Hessians may rule out those that were learnt."""
        weights = np.empty(1 + record.layout.starts[-1])
        weights[0], weights[1:] = with_objective, record.layout.weights(iterate.multipliers)
        known, unknown, uses_learnt = [], [], option in ("auto", "finite-difference")
        for source in record.jacobians.sources:
            if source.second_order is Hessian.ZERO or not (with_objective or source.rows[-1]):
                continue
            is_known = source.second_order is Hessian.KNOWN and (
                uses_learnt or type(source) is Given
            )
            if source.functions[0].has_hessian or is_known:
                known.append(source)
            else:
                unknown.append(source)
        if with_objective and unknown and unknown[0].rows[0] == 0:
            # Beside a guess for the objective, whose own Hessian need not be convex, updates do
            # better on the whole Lagrangian.
            unknown += [s for s in known if not s.functions[0].has_hessian]
            known = [s for s in known if s.functions[0].has_hessian]
        return cls(
            weights, known, unknown, with_objective and not (known and known[0].rows[0] == 0)
        )

    @property
    def have_gradients(self) -> bool:
        """Whether the functions whose Hessians must be measured all have Jacobians."""
        return all(isinstance(source, Given | Quadratic) for source in self.unknown)

    @kernel
    def known_hessians(self, at: Request) -> list[tuple[Source, Array, Matrix]]:
        """Return the Hessians at hand that have weight, each with its source and its weights."""
        pairs = [(source, self.weights.take(source.rows)) for source in self.known]
        return [(s, w, s.hessian(at, w)) for s, w in pairs if magnitude(w)]

    def modelled(self) -> "Terms":
        """Return terms in which the guessed Hessians that have a model are the ones at hand."""
        known: list[Source] = [source for source in self.unknown if isinstance(source, Quadratic)]
        return self._replace(known=known, unknown=[s for s in self.unknown if s not in known])

    @kernel
    def unknown_weights(self) -> Array:
        """Return the weights, with zero for the values whose Hessians are at hand."""
        weights = np.zeros(self.weights.size)
        for source in self.unknown:
            weights[source.rows] = self.weights.take(source.rows)
        return weights

    def unknown_functions(self, record: Record) -> list[tuple[Function, Array]]:
        """Return the functions with weight whose Hessians are not at hand, with their weights."""
        rows = record.jacobians.rows
        functions = sorted((f for s in self.unknown for f in s.functions), key=lambda f: rows[f][0])
        pairs = [(function, self.weights.take(rows[function])) for function in functions]
        return [(function, weights) for function, weights in pairs if magnitude(weights)]
