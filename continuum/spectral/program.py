"""Arithmetic on fields, recorded as a list of operations that `machine` carries out.

Products are taken at the points, and derivatives and convolutions among the waves. A field is kept as a sum of terms
for as long as it can be, so that it is transformed only when it has to be, and nothing is worked out twice.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from continuum.spectral import operations
from continuum.spectral.modes import EVEN, Odd
from ecomodel.habitat.kernels import Kernel


class Source(NamedTuple):
    """An array that the machine holds: a field's amplitudes if it is `in_waves`, and otherwise its values."""

    in_waves: bool
    number: int
    odd: Odd = EVEN
    uniform: bool = False  # It depends on time alone, so one value stands for all.


class Operator(NamedTuple):
    """Derivatives along some axes, and convolutions with some kernels."""

    axes: tuple[int, ...] = ()
    kernels: tuple[Kernel, ...] = ()


NOTHING = Operator()
Factor = tuple[tuple[Operator, float], ...]  # a weighted sum of operators, which multiplies each wave by a number


class Operation(NamedTuple):
    """One step of a program. `operations` says what each kind does with the sources and the coefficients."""

    kind: int
    target: Source
    sources: tuple[Source, ...] = ()
    coefficients: tuple[float, ...] = ()
    factor: Factor = ()


@dataclass(frozen=True)
class Field:
    """A constant plus a weighted sum of operators, each applied to a source."""

    program: Program
    terms: Mapping[tuple[Source, Operator], float]
    constant: float = 0.0
    odd: Odd = EVEN

    def __add__(self, other: Field) -> Field:
        terms = dict(self.terms)
        for term, weight in other.terms.items():
            terms[term] = terms.get(term, 0.0) + weight
        kept = {term: weight for term, weight in terms.items() if weight != 0}
        return Field(self.program, kept, self.constant + other.constant, self.odd if self.terms else other.odd)

    def __sub__(self, other: Field) -> Field:
        return self + other.scaled(-1.0)

    def __mul__(self, other: Field) -> Field:
        if not self.terms or not other.terms:
            return self.scaled(other.constant) if self.terms else other.scaled(self.constant)
        (one, first), (another, second) = self.program.at_points(self), self.program.at_points(other)
        product = self.program.pointwise(operations.PRODUCT, first, second, odd=self.odd ^ other.odd)
        return self.program.whole(product).scaled(one * another)

    def __truediv__(self, other: Field) -> Field:
        return self * self.program.function(operations.RECIPROCAL, other)

    def scaled(self, by: float) -> Field:
        """Return the field times a number."""
        terms = {term: by * weight for term, weight in self.terms.items() if by != 0}
        return Field(self.program, terms, by * self.constant, self.odd)

    def slope(self, axis: int) -> Field:
        """Return the derivative along an axis."""
        terms = {
            (source, Operator(tuple(sorted((*operator.axes, axis))), operator.kernels)): weight
            for (source, operator), weight in self.terms.items()
            if not source.uniform
        }
        return Field(self.program, terms, 0.0, self.odd ^ (self.program.closed & {axis}))

    def convolved(self, kernel: Kernel) -> Field:
        """Return the convolution with a kernel."""
        kernels = (kernel,) if kernel.sd else ()
        terms = {
            (source, Operator(operator.axes, operator.kernels + kernels)): weight
            for (source, operator), weight in self.terms.items()
        }
        return Field(self.program, terms, self.constant, self.odd)


class Program:
    """Collects the operations that arithmetic on its fields calls for.

    Attributes:
        closed: The axes that end at walls.
        operations: The steps so far, in order.
        unknowns: The amplitudes that the time stepper advances.
        arrays: How many arrays of values, and how many of amplitudes, there are so far.
    """

    def __init__(self, closed: Odd) -> None:
        self.closed = closed
        self.operations: list[Operation] = []
        self.unknowns: list[Source] = []
        self.arrays = [0, 0]
        self._known: dict[tuple, Source] = {}

    def new_array(self, in_waves: bool, odd: Odd = EVEN, uniform: bool = False) -> Source:
        """Add an array."""
        self.arrays[in_waves] += 1
        return Source(in_waves, self.arrays[in_waves] - 1, odd, uniform)

    def unknown(self, odd: Odd = EVEN) -> Field:
        """Add an unknown. They must all be added before anything else is done."""
        self.unknowns.append(self.new_array(True, odd))
        return self.whole(self.unknowns[-1])

    def whole(self, source: Source) -> Field:
        """Return the field that an array holds."""
        return Field(self, {(source, NOTHING): 1.0}, 0.0, source.odd)

    def constant(self, value: float) -> Field:
        """Return the field that has one value everywhere and always."""
        return Field(self, {}, value)

    def function(self, kind: int, *arguments: Field) -> Field:
        """Return a function of fields, taken point by point."""
        return self.whole(self.pointwise(kind, *map(self.values, arguments)))

    def pointwise(self, kind: int, *sources: Source, coefficients: tuple[float, ...] = (), odd: Odd = EVEN) -> Source:
        """Return the array that an operation on values makes."""
        uniform = all(source.uniform for source in sources)
        sources = sources if uniform else tuple(map(self.everywhere, sources))
        return self._once(kind, sources, coefficients, False, odd, uniform)

    def everywhere(self, source: Source) -> Source:
        """Return an array with a value at every point."""
        return self._once(operations.SPREAD, (source,), (), False, EVEN, False) if source.uniform else source

    def _once(
        self, kind: int, sources: tuple[Source, ...], coefficients: tuple, in_waves: bool, odd: Odd, uniform: bool
    ) -> Source:
        if (key := (kind, sources, coefficients)) not in self._known:
            self._known[key] = self.new_array(in_waves, odd, uniform)
            self.operations.append(Operation(kind, self._known[key], sources, coefficients))
        return self._known[key]

    def values(self, field: Field) -> Source:
        """Return an array with a field's values."""
        weight, source = self.at_points(field)
        return source if weight == 1 else self._added([(weight, source)], 0.0, field.odd)[1]

    def at_points(self, field: Field) -> tuple[float, Source]:
        """Return a number and an array of values, whose product is the field."""
        parts = [
            (weight, self._to_points(source) if source.in_waves else source)
            for (source, operator), weight in field.terms.items()
            if operator == NOTHING
        ]
        if operated := {term: weight for term, weight in field.terms.items() if term[1] != NOTHING}:
            lead = next(iter(operated.values()))
            scaled = {term: weight / lead for term, weight in operated.items()}
            if (key := tuple(scaled.items())) not in self._known:
                self._known[key] = self._to_points(self.in_waves(Field(self, scaled, 0.0, field.odd)))
            parts.append((lead, self._known[key]))
        return parts[0] if len(parts) == 1 and not field.constant else self._added(parts, field.constant, field.odd)

    def _to_points(self, source: Source) -> Source:
        return self._once(operations.TO_POINTS, (source,), (), False, source.odd, False)

    def _added(self, parts: list[tuple[float, Source]], constant: float, odd: Odd) -> tuple[float, Source]:
        """Return 1, and an array with the constant plus the weighted sum of some arrays of values."""
        (weight, total), *rest = parts or [(0.0, self.pointwise(operations.TIME))]
        for other, source in rest or [(0.0, total)]:
            total = self.pointwise(operations.SUM, total, source, coefficients=(weight, other, constant), odd=odd)
            weight, constant = 1.0, 0.0
        return 1.0, total

    def in_waves(self, field: Field, target: Source | None = None) -> Source:
        """Return an array with a field's amplitudes, which is a new one unless a `target` is given."""
        factors: dict[Source, list[tuple[Operator, float]]] = {}
        at_points: dict[Operator, list[tuple[float, Source]]] = {NOTHING: []} if field.constant else {}
        for (source, operator), weight in field.terms.items():
            if source.in_waves:
                factors.setdefault(source, []).append((operator, weight))
            else:
                at_points.setdefault(operator, []).append((weight, source))
        for operator, parts in at_points.items():  # What shares an operator is added up, and then transformed once.
            constant, odd = field.constant * (operator == NOTHING), parts[0][1].odd if parts else EVEN
            weight, total = parts[0] if len(parts) == 1 and not constant else self._added(parts, constant, odd)
            waves = self._once(operations.TO_WAVES, (self.everywhere(total),), (), True, odd, False)
            factors.setdefault(waves, []).append((operator, weight))
        target = target or self.new_array(True, field.odd)
        self.operations.append(Operation(operations.CLEAR, target))
        self.operations += [Operation(operations.ADD, target, (one,), (), tuple(by)) for one, by in factors.items()]
        return target
