"""The law of a finite chain at a given time, through its resolvent."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

from sympy import (
    Add,
    Derivative,
    Eq,
    Expr,
    ImmutableMatrix,
    IndexedBase,
    Pow,
    S,
    Symbol,
    Tuple,
    exp,
)

from symq.algebra.facts import Facts
from symq.algebra.inversion import Rational
from symq.algebra.powers import in_digits, stepped
from symq.algebra.products import index_symbol
from symq.algebra.substitution import instantiated, substituted
from symq.algebra.systems import Matrix, Vector, resolvent_row, transposed
from symq.algebra.tidy import product, tidy
from symq.chains.events import Start
from symq.chains.structure import reached
from symq.chains.table import Table
from symq.derivation.equations import Equation, equal
from symq.derivation.step import MOST_EQUATIONS, Step, step
from symq.derivation.work import Work
from symq.distributions.finite import FiniteLaw
from symq.distributions.transforms import generic_note
from symq.distributions.weights import Formulas, Polynomials, Weights
from symq.errors import TooLargeError
from symq.notation.display import Sentence
from symq.notation.quantities import Applied, entry

# With numbers throughout, a closed form is sought up to this many states, and digits up to that.
_MOST_EXACT, _MOST_IN_DIGITS = 12, 400
# Steps that are multiplied out, in numbers and in symbols.
_MOST_STEPS, _MOST_SYMBOLIC_STEPS = 2000, 30
_LARGEST_RESOLVENT = 200


def step_matrix(table: Table, states: Sequence[int]) -> Matrix:
    """The generator, or the transition matrix, on states that lead to no others."""
    return {i: {**table.rows[i], i: table.entry(i, i)} for i in states}


@dataclass(frozen=True)
class Evolution:
    """A chain from a start."""

    table: Table
    start: Start

    @cached_property
    def matrix(self) -> Matrix:
        return step_matrix(self.table, sorted(reached(self.table.rows, self.start)))

    @cached_property
    def s(self) -> Symbol:
        setting = self.table.states.setting.including(*self.start.values())
        return Symbol(setting.unused("s", "theta", "u").name, positive=True)

    @cached_property
    def resolvent(self) -> Vector:
        if len(self.matrix) > _LARGEST_RESOLVENT:
            raise TooLargeError(
                f"A formula in time is derived for up to {_LARGEST_RESOLVENT} states, which is the "
                "limit. Give the time and the parameters values."
            )
        return resolvent_row(self.matrix, self.start, self.s)

    def transform(self, weights: Mapping[int, Expr]) -> Rational:
        """That of a sum of the probabilities with numbers as weights."""
        top, bottom = self.resolvent.dot(weights)
        return Rational(self.resolvent.ring, top, bottom, self.s, self.table.facts)

    def weights(self, t: Expr) -> Weights:
        """The probabilities at `t`: exact, or in digits if all is numeric and needs roots."""
        cells = [x for row in self.matrix.values() for x in row.values()]
        numeric = all(x.is_number for x in cells)
        most = _MOST_STEPS if numeric else _MOST_SYMBOLIC_STEPS
        if t == 0 or (self.table.discrete and t.is_Integer and t <= most):
            ring, tops, bottom = stepped(self.matrix, self.start, int(t))
            return Polynomials(
                ring, [tops.get(i, ring.zero) for i in range(len(self.table))], bottom
            )
        if numeric and t.is_number and (self.table.discrete or self._needs_roots()):
            return self._in_digits(t)
        return _Inverted(self, t)

    def _needs_roots(self) -> bool:
        if len(self.matrix) > _MOST_EXACT:
            return True
        ring, _, bottom = self.resolvent
        return Rational(ring, ring.one, bottom, self.s, self.table.facts).degree > 2

    def _in_digits(self, t: Expr) -> Weights:
        if len(self.matrix) > _MOST_IN_DIGITS:
            raise TooLargeError(
                f"A matrix exponential is computed for up to {_MOST_IN_DIGITS} states, the limit."
            )
        rows = dict(
            zip(self.matrix, in_digits(self.matrix, t, discrete=self.table.discrete), strict=True)
        )
        found = {
            j: Add(*(p * rows[i][k] for i, p in self.start.items())) for k, j in enumerate(rows)
        }
        return _Digits([found.get(i, S.Zero) for i in range(len(self.table))])

    # The working.

    def name(self, i: int, t: Expr, stem: str = "p") -> Expr:
        base = IndexedBase(
            Symbol(stem if self.table.states.setting.unused(stem).name == stem else stem.upper())
        )
        return Applied(base, *entry(base, self.table.states.labels[i]).indices, t)

    def law(self, work: Work, t: Expr, shown: Sequence[int] | None = None) -> FiniteLaw:
        """The law at `t`, with the working for the `shown` states, by default the first few."""
        table, weights = self.table, self.weights(t)
        setting = table.states.setting.including(t, *self.start.values())
        states = replace(table.states, setting=setting)
        subject = setting.unused("X", "Y")
        law = FiniteLaw(subject, states, weights, lambda state: self.name(states.place(state), t))
        work.assume(table.facts)
        places = list(self.matrix)[: MOST_EQUATIONS + 1] if shown is None else shown
        work.add(lambda: self._steps(work, t, law, places))
        return law

    @cached_property
    def x(self) -> Symbol:
        """The argument of the transforms that the steps show."""
        name = self.table.states.setting.including(*self.start.values()).unused("z", "w").name
        return Symbol(name, positive=True) if self.table.discrete else self.s

    def _shown_transform(self, places: Sequence[int]) -> Expr:
        value = self.transform(dict.fromkeys(places, S.One)).expr()
        if not self.table.discrete:
            return value
        return tidy(value.xreplace({self.s: 1 / self.x}) / self.x, self.table.facts)

    def transform_at(self, work: Work, places: Sequence[int], point: Expr) -> Expr:
        work.assume(self.table.facts)
        work.add(lambda: self._transform_steps(work, self._clock(S.Zero), places[:MOST_EQUATIONS]))
        general = self._shown_transform(places)
        if point.is_Symbol and not general.has(point):
            return general.xreplace({self.x: point})
        value = substituted(general, {self.x: point})
        return S.Infinity if value.has(S.ComplexInfinity) else tidy(value, self.table.facts)

    def _clock(self, t: Expr) -> Symbol:
        if t.is_Symbol:
            return t
        if self.table.discrete:
            return index_symbol(self.table.states.setting.unused("n", "k").name, S.Zero)
        return Symbol(self.table.states.setting.unused("t", "u").name, nonnegative=True)

    def _transform_steps(self, work: Work, t: Symbol, places: Sequence[int]) -> Iterator[Step]:
        table, x, columns = self.table, self.x, transposed(self.matrix)
        p, r = (self.name(0, t, stem).base for stem in "pr")

        def place(indices: Sequence[Expr]) -> int:
            return table.states.by_label[indices[0] if len(indices) == 1 else Tuple(*indices)]

        @cache
        def solution(i: int) -> Expr:
            return _Inverted(self, t).combined({i: S.One}, table.facts)

        work.known[p] = lambda *at: instantiated(solution(place(at[:-1])), {t: at[-1]})
        work.known[r] = lambda *at: self._shown_transform([place(at[:-1])])
        j = table.states.setting.unused("j", "y")
        words = "Let {} be the probability of state {} at time {}. The forward equations are"
        forward = (self._forward(i, column, t) for i, column in columns.items())
        yield step(Sentence(words, Applied(p, j, t), j, t), forward, out_of=len(columns))
        kind = "generating functions" if table.discrete else "Laplace transforms"
        sentence = Sentence(f"With the start put in, their {kind} {{}} satisfy", Applied(r, j, x))
        transformed = (self._transformed(i, column, x) for i, column in columns.items())
        yield step(sentence, transformed, out_of=len(columns))
        solutions = []
        for i in places:
            split = None if table.discrete else self.transform({i: S.One}).partial_fractions()
            sides = [self._shown_transform([i]), *([] if split is None else [split])]
            solutions += equal(self.name(i, x, "r"), *sides)
        yield step("Solving gives", solutions)

    def _steps(self, work: Work, t: Expr, law: FiniteLaw, places: Sequence[int]) -> Iterator[Step]:
        results = {self.name(i, t): law._entry(i) for i in places}
        work.known.update(results)
        final = [link for pair in results.items() for link in equal(*pair)]
        if isinstance(law._weights, _Inverted):
            yield from self._transform_steps(work, self._clock(t), places)
            yield step("Inverting, pole by pole, gives", final)
            yield from generic_note(Tuple(*results.values()), self.table.facts)
        else:
            matrix = (
                Pow(Symbol("P"), t, evaluate=False) if self.table.discrete else exp(t * Symbol("Q"))
            )
            yield step(Sentence("The law at the start, times the matrix {}, gives", matrix), final)

    def _inflow(self, column: Mapping[int, Expr], x: Expr, stem: str) -> Expr:
        return Add(*(signed(rate, self.name(i, x, stem)) for i, rate in column.items()))

    def _forward(self, j: int, column: Mapping[int, Expr], t: Symbol) -> Equation:
        change = self.name(j, t + 1) if self.table.discrete else Derivative(self.name(j, t), t)
        return Equation(Eq(change, self._inflow(column, t, "p"), evaluate=False))

    def _transformed(self, j: int, column: Mapping[int, Expr], x: Symbol) -> Equation:
        here, first = self.name(j, x, "r"), self.start.get(j, S.Zero)
        if self.table.discrete:
            sides = here, first + product([x, self._inflow(column, x, "r")])
        else:
            others = {i: rate for i, rate in column.items() if i != j}
            sides = product([x - column[j], here]), first + self._inflow(others, x, "r")
        return Equation(Eq(*sides, evaluate=False))


def transition_rows(work: Work, table: Table, t: Expr) -> list[list[Expr]]:
    """The whole matrix at `t`, with the working of its first row."""
    everything = range(len(table))
    first = Evolution(table, {0: S.One})
    whole = step_matrix(table, everything)
    if isinstance(first.law(work, t)._weights, _Digits) and len(first.matrix) == len(table):
        return in_digits(whole, t, discrete=table.discrete)
    rows = (Evolution(table, {i: S.One}).weights(t) for i in everything)
    result = [[row.combined({j: S.One}, table.facts) for j in everything] for row in rows]
    sentence = Sentence(
        "That is the start in {}. All the starts together give", table.states.labels[0]
    )
    name = Applied(IndexedBase("P"), t)
    work.known[name] = ImmutableMatrix(result)
    work.add(lambda: step(sentence, equal(name, work.known[name])))
    return result


def signed(rate: Expr, unknown: Expr) -> Expr:
    """``-(a + b) p``, not ``(-a - b) p``."""
    negative = all(term.could_extract_minus_sign() for term in Add.make_args(rate))
    return product([S.NegativeOne, -rate, unknown] if negative else [rate, unknown])


@dataclass(frozen=True)
class _Digits(Formulas):
    def combined(self, coefficients: Mapping[int, Expr], facts: Facts) -> Expr:
        return Add(*(c * self.entries[place] for place, c in coefficients.items()))


@dataclass(frozen=True)
class _Inverted(Weights):
    """Sums are taken in the transform, so that one inversion gives a mean or a probability."""

    evolution: Evolution
    t: Expr

    def combined(self, coefficients: Mapping[int, Expr], facts: Facts) -> Expr:
        groups: dict[Expr, dict[int, Expr]] = {}
        for place, coefficient in coefficients.items():
            for term, number in coefficient.as_coefficients_dict().items():
                groups.setdefault(term, {})[place] = number
        return Add(*(product([term, self._inverse(group)]) for term, group in groups.items()))

    def _inverse(self, weights: Mapping[int, Expr]) -> Expr:
        transform = self.evolution.transform(weights)
        return (
            transform.sequence(self.t)
            if self.evolution.table.discrete
            else transform.function(self.t)
        )
