"""The equations of the moments, which are closed where the rates are linear in the state."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from sympy import Add, Derivative, Eq, Expr, IndexedBase, Mul, Poly, S, Symbol

from symq.algebra.cases import Piece
from symq.algebra.facts import Facts
from symq.algebra.inversion import Rational
from symq.algebra.ranges import total_or_infinity
from symq.algebra.substitution import instantiated
from symq.algebra.systems import resolvent_row
from symq.algebra.tidy import neat
from symq.chains.infinite.uniform import uniform_moves
from symq.chains.model import Model
from symq.chains.rules import Move, State
from symq.chains.transients import signed
from symq.derivation.equations import Equation, equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.transforms import generic_note
from symq.errors import NoClosedFormError, TooLargeError
from symq.notation.display import Sentence
from symq.notation.quantities import Applied

Powers = tuple[int, ...]
_MOST_MOMENTS = 60


@dataclass(frozen=True)
class Moments:
    model: Model

    @cached_property
    def moves(self) -> list[Move]:
        if (moves := uniform_moves(self.model)) is None:
            raise NoClosedFormError(
                "The equations of its moments are not closed: its rates have no single formula."
            )
        return moves

    @cached_property
    def name(self) -> IndexedBase:
        return IndexedBase(self.model.setting.unused("m", "M", "u"))

    def monomial(self, powers: Powers, state: State | None = None) -> Expr:
        return Mul(
            *(x**k for x, k in zip(state or self.model.setting.variables, powers, strict=True))
        )

    def _split(self, formula: Expr, degree: int | None = None) -> dict[Powers, Expr]:
        variables = self.model.setting.variables
        if not formula.is_polynomial(*variables) or (
            degree is not None and Poly(formula, *variables).total_degree() > degree
        ):
            raise NoClosedFormError(
                "The equations of its moments are not closed: its rates are not linear."
            )
        return {
            k: neat(c, self.model.facts) for k, c in Poly(formula, *variables).terms() if c != 0
        }

    def _change(self, powers: Powers) -> dict[Powers, Expr]:
        terms = []
        for move in self.moves:
            term = move.rate * (self.monomial(powers, move.target) - self.monomial(powers)).expand()
            if move.over:
                k, low, high = move.over
                term = total_or_infinity(
                    [Piece(low, high, term)], k, self.model.facts, generic=True
                )
            terms.append(term)
        return self._split(Add(*terms).expand(), sum(powers))

    def system(self, wanted: Iterable[Powers]) -> dict[Powers, dict[Powers, Expr]]:
        """For these moments and all that they need, their drifts."""
        found: dict[Powers, dict[Powers, Expr]] = {}
        pending = list(wanted)
        while pending:
            if (powers := pending.pop()) not in found:
                found[powers] = self._change(powers)
                pending += found[powers]
            if len(found) > _MOST_MOMENTS:
                raise TooLargeError(
                    f"This needs more than {_MOST_MOMENTS} moments, which is the limit."
                )
        return {x: found[x] for x in sorted(found, key=lambda x: (sum(x), x[::-1]))}

    def up_to(self, order: int) -> list[Powers]:
        each = product(range(order + 1), repeat=len(self.model.setting.variables))
        return sorted((x for x in each if 0 < sum(x) <= order), key=lambda x: (sum(x), x[::-1]))

    def unknown(self, powers: Powers, t: Expr) -> Expr:
        return Applied(self.name, *powers, t) if any(powers) else S.One

    def equations(self, wanted: Iterable[Powers], t: Symbol) -> list[Equation]:
        found = []
        for powers, row in self.system(wanted).items():
            here = self.unknown(powers, t)
            if self.model.discrete:
                row = {**row, powers: neat(1 + row.get(powers, S.Zero), self.model.facts)}
            right = Add(*(signed(c, self.unknown(x, t)) for x, c in row.items()))
            if any(powers):
                left = self.unknown(powers, t + 1) if self.model.discrete else Derivative(here, t)
                found.append(Equation(Eq(left, right, evaluate=False)))
        return found

    def value(self, formula: Expr, start: Mapping[State, Expr], t: Expr, facts: Facts) -> Expr:
        """The mean of a polynomial at time t, by the Laplace transform."""
        weights, s = self._split(formula), Symbol("the argument", positive=True)
        system = self.system(weights)
        index, stay = {x: i for i, x in enumerate(system)}, S(int(self.model.discrete))
        matrix = {
            index[x]: {index[y]: c for y, c in row.items()} | {index[x]: stay + row.get(x, S.Zero)}
            for x, row in system.items()
        }
        if not matrix:
            return S.Zero
        ring, tops, bottom = resolvent_row(matrix, {index[x]: c for x, c in weights.items()}, s)
        firsts = (Add(*(p * self.monomial(x, state) for state, p in start.items())) for x in system)
        top = Add(*(first * ring.expr(tops.get(i, ring.zero)) for i, first in enumerate(firsts)))
        transform = Rational.of(top / ring.expr(bottom), s, facts)
        assert transform is not None
        return transform.sequence(t) if self.model.discrete else transform.function(t)

    def mean(
        self,
        work: Work,
        formula: Expr,
        start: Mapping[State, Expr],
        t: Expr,
        name: Expr,
        facts: Facts,
    ) -> Expr:
        result = work.known[name] = self.value(formula, start, t, facts)
        clock = t if t.is_Symbol else self.clock()
        work.known[self.name] = lambda *at: instantiated(
            self.value(self.monomial(tuple(map(int, at[:-1]))), start, clock, facts),
            {clock: at[-1]},
        )

        earlier = work.notes.setdefault(self.name, [])
        before = list(earlier)
        earlier += self._split(formula)

        def steps() -> list[Step]:
            shown = self.equations(before, clock)
            general = tuple(
                Symbol(
                    f"k{i + 1}"
                    if len(self.model.setting.variables) > 1
                    else self.model.setting.unused("k", "j").name
                )
                for i in range(len(self.model.setting.variables))
            )
            words = "Let {} be the mean of {} at time {}. Each changes by the mean of its drift:"
            sentence = Sentence(
                words, Applied(self.name, *general, clock), self.monomial(general), clock
            )
            records = self.equations(self._split(formula), clock)
            records = [x for x in records if x not in shown]
            if shown:
                sentence = Sentence("In the same way,")
            return [
                *([step(sentence, records, out_of=len(records))] if records else []),
                step("Solving these from the start gives", equal(name, result)),
                *generic_note(result, facts),
            ]

        work.add(steps)
        return result

    def clock(self) -> Symbol:
        if self.model.discrete:
            return Symbol(self.model.setting.unused("k", "t").name, integer=True, nonnegative=True)
        return Symbol(self.model.setting.unused("t", "u").name, nonnegative=True)
