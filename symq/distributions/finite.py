"""A law on a list of states."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from sympy import Add, And, Basic, Eq, Expr, ImmutableMatrix, Piecewise, S, Symbol, Tuple
from sympy.core.symbol import Str

from symq.algebra.cases import BRANCHING, decided
from symq.algebra.facts import Facts
from symq.algebra.tidy import product
from symq.derivation.equations import Equation, equal
from symq.derivation.step import MOST_EQUATIONS, Step, step
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution, Function
from symq.distributions.setting import indicator, is_condition, plain
from symq.distributions.states import States
from symq.distributions.weights import Merged, Weights
from symq.errors import ModelError
from symq.notation.display import Sentence, text
from symq.notation.quantities import Chance, Mean, label

_MOST_SHOWN = 16


class FiniteLaw(Distribution):
    """A law on finitely many states. `names` gives the symbol for the probability of a state."""

    def __init__(
        self, subject: Symbol, states: States, weights: Weights, names: Any = None
    ) -> None:
        super().__init__(subject, states.setting)
        self._states = replace(states, setting=self._setting)
        self._weights, self._names = weights, names

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states, in the order of `vector`."""
        return self._states.labels

    @derivable
    def vector(self, work: Work) -> ImmutableMatrix:
        """All the probabilities, as a row."""
        work.add(step("In the order of the states, the probabilities form a row."))
        return ImmutableMatrix([list(map(self._entry, range(len(self._states))))])

    def _entry(self, place: int) -> Expr:
        return self._weights.combined({place: S.One}, self._setting.facts)

    def _name(self, place: int) -> Expr:
        state = self.states[place]
        if self._names is not None:
            return self._names(state)
        return Chance(Eq(self._subject, label(state), evaluate=False))

    def _place_of(self, indices: Sequence[Basic]) -> int:
        """The place of the state that has these indices in a formula."""
        return self._states.by_label[indices[0] if len(indices) == 1 else Tuple(*indices)]

    def _named(self, *indices: Basic) -> Expr:
        return self._entry(self._place_of(indices))

    def _pmf(self, work: Work, k: Any) -> Expr:
        numbered = self._setting.variables or self._states.are_numbers
        word = isinstance(k, str) and k.isalpha() and len(k) > 1
        if numbered and not word and self._states.find(k) is None:
            return self._at_formula(k)
        place = self._states.place(k)
        result = work.known[self._name(place)] = self._entry(place)
        if self._names is None or len(self._states) > MOST_EQUATIONS + 1:
            work.add(lambda: step("In particular,", equal(self._name(place), result)))
        return result

    def _at_formula(self, k: Any) -> Expr:
        point = self._setting.point(k, len(self._setting.variables) or 1)
        listed = self._states.numbers if len(point) == 1 else self.states
        tests = (And(*map(Eq, point, x if isinstance(x, tuple) else (x,))) for x in listed)
        branches = [(self._entry(i), test) for i, test in enumerate(tests) if test is not S.false]
        return Piecewise(*branches, (0, True))

    def _is_count(self) -> bool:
        return all(type(state) is int and state >= 0 for state in self.states)

    def _may_be_negative(self) -> bool:
        return any(self._setting.facts.is_positive(-x) for x in self._states.numbers)

    def _atoms(self, facts: Facts) -> Mapping[Expr, Expr]:
        return {x: self._entry(place) for place, x in enumerate(self._states.numbers)}

    def _pdf(self, work: Work, t: Expr) -> Expr:
        raise ModelError("A law on states has no density. Ask for pmf.")

    def _cdf(self, work: Work, x: Expr) -> Expr:
        return self._chance(work, lambda value: value <= x)

    def _sf(self, work: Work, x: Expr) -> Expr:
        return self._chance(work, lambda value: value > x)

    def _chance(self, work: Work, event: Function) -> Expr:
        values = [decided(indicator(event(x)), self._setting.facts) for x in self._states.numbers]
        return self._sum(work, values, Chance(event(self._subject)))

    def _expect(self, work: Work, f: Function, *, transform: bool = False) -> Expr:
        return self._sum(work, list(map(f, self._states.numbers)), Mean(f(self._subject)))

    def _probability(self, work: Work, event: Any) -> Expr:
        name = event if isinstance(event, Basic) and is_condition(event) else Str("event")
        return self._sum(work, self._states.indicators(event), Chance(name))

    def _expectation(self, work: Work, f: Any) -> Expr:
        name = f if isinstance(f, Expr) and not f.is_Matrix else Symbol("f")
        return self._sum(work, self._states.values(f, "The function"), Mean(name))

    def _sum(self, work: Work, values: Sequence[Expr], name: Expr) -> Expr:
        used = {place: value for place, value in enumerate(values) if value != 0}
        result = work.known[name] = self._weights.combined(used, self._setting.facts)

        def shown() -> Step:
            if len(used) > _MOST_SHOWN:
                return step(f"Summing over {len(used):,} states gives", equal(name, result))
            work.known.update({self._name(place): self._entry(place) for place in used})
            total = Add(*(product([value, self._name(place)]) for place, value in used.items()))
            return step("Summing over the states gives", equal(name, total, result))

        work.add(shown)
        return result

    def _marginal(self, work: Work, f: Any) -> Distribution:
        images = [_as_state(x) for x in self._states.images(f, "The function")]
        work.arguments = (dict(zip(self.states, images, strict=True)),)
        groups: dict[Any, list[int]] = {}
        for place, image in enumerate(images):
            groups.setdefault(image, []).append(place)
        numeric = all(isinstance(x, int) or getattr(x, "is_number", False) for x in groups)
        order = sorted(groups) if numeric else list(groups)
        kept = (f,) if isinstance(f, Symbol) and f in self._setting.variables else ()
        subject = f if kept else self._setting.unused("Y" if self._subject.name != "Y" else "Z")
        work.arguments = (f,) if kept else work.arguments
        states = States(tuple(order), replace(self._setting, variables=kept))
        law = FiniteLaw(subject, states, Merged(self._weights, [groups[x] for x in order]))

        def sums() -> Iterator[Equation]:
            for index, image in enumerate(order):
                places = groups[image] if len(groups[image]) <= _MOST_SHOWN else []
                work.known.update({self._name(place): self._entry(place) for place in places})
                result = work.known[law._name(index)] = law._entry(index)
                middle = [Add(*map(self._name, places))] if places else []
                yield from equal(law._name(index), *middle, result)

        work.add(lambda: step("States with the same value add up:", sums(), out_of=2 * len(order)))
        return law

    def _statement(self, most: int) -> tuple[list[Equation], Symbol, Expr | None]:
        """The first probabilities, and the name and value of a long normalizing constant."""
        facts, name = self._setting.facts, self._setting.unused("G", "C", "Z")
        total = self._weights.long_total(facts)
        entries = (
            self._entry(i)
            if total is None
            else product([self._weights.over_total(i, facts), 1 / name])
            for i in range(min(most, len(self._states)))
        )
        return [e for i, x in enumerate(entries) for e in equal(self._name(i), x)], name, total

    def _lines(self) -> Sequence[Sentence]:
        if terms := self._weights.terms():
            size = f"A law on {len(self._states):,} states, over a denominator of {terms:,} terms."
            return [Sentence(size), Sentence("Ask for single probabilities, or use subs first.")]
        equations, name, total = self._statement(_MOST_SHOWN)
        lines = [_with_decimal(equation) for equation in equations]
        if more := len(self._states) - len(equations):
            lines.append(Sentence(f"and {more:,} more"))
        return lines if total is None else [*lines, Sentence("where {} = {}", name, total)]


def _with_decimal(record: Equation) -> Sentence:
    name, value = record.equation.args
    if value.is_Rational and value.q > 10**12:
        return Sentence("{} ≈ {}", name, value.evalf(12))
    return record._lines()[0]


def _as_state(value: Any) -> Hashable:
    if isinstance(value, Basic) and is_condition(value):
        value = indicator(value)
    if isinstance(value, Basic) and value.has(*BRANCHING):
        raise ModelError(
            f"The value {text(value)} depends on a parameter, so the states cannot be grouped."
        )
    return plain(value)
