"""Laws that are given by their survival function. Their transforms are integrals or sums."""

from collections.abc import Callable, Mapping

from sympy import Add, Expr, S, Symbol, exp
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import resolved
from symq.algebra.facts import Facts
from symq.algebra.integrals import integral
from symq.algebra.ranges import total, unbranched
from symq.algebra.tidy import neat
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.generated import PGFLaw
from symq.distributions.setting import Setting
from symq.distributions.times import TimeLaw
from symq.distributions.transforms import ByTransform
from symq.notation.quantities import Chance, Mean

Formula = Callable[[Expr], Expr]


class ByTail(ByTransform):
    def __init__(
        self, subject: Symbol, setting: Setting, condition: Boolean, tail: Formula
    ) -> None:
        super().__init__(subject, setting, condition)
        self._tail = tail

    def _found(self, work: Work, words: str, name: Expr, compute: Callable[[Facts], Expr]) -> Expr:
        def value(facts: Facts) -> Expr:
            return neat(Add(*(neat(x, facts) for x in Add.make_args(compute(facts)))), facts)

        result = work.known[name] = self._in_cases(value)
        work.add(lambda: step(words, equal(name, result)))
        return result

    def _beyond(self, work: Work, t: Expr) -> Expr:
        return self._found(
            work, "Hence", Chance(self._subject > t), lambda f: resolved(self._tail(t), f)
        )

    def _up_to(self, work: Work, t: Expr) -> Expr:
        return self._found(
            work, "Hence", Chance(self._subject <= t), lambda f: 1 - resolved(self._tail(t), f)
        )


class TimeByTail(ByTail, TimeLaw):
    def __init__(
        self,
        subject: Symbol,
        setting: Setting,
        condition: Boolean,
        tail: Formula,
        density: Formula,
        atoms: Callable[[Facts], Mapping[Expr, Expr]] = lambda facts: {},
    ) -> None:
        super().__init__(subject, setting, condition, tail)
        self._given_density, self._given_atoms = density, atoms

    def _atoms(self, facts: Facts) -> Mapping[Expr, Expr]:
        return self._given_atoms(facts)

    def _density(self, work: Work, t: Expr) -> Expr:
        return self._found(
            work,
            "The density is",
            self._density_name(t),
            lambda f: resolved(self._given_density(t), f),
        )

    def _integrated(self, work: Work, name: Expr, f: Formula) -> Expr:
        t = Symbol(self._setting.unused("t", "u").name, positive=True)

        def mean(facts: Facts) -> Expr:
            atoms = Add(*(f(time) * mass for time, mass in self._atoms(facts).items()))
            return atoms + integral(f(t) * self._given_density(t), t, S.Zero, S.Infinity, facts)

        return self._found(work, "Integrating over the law gives", name, mean)

    def _transform(self, work: Work) -> Expr:
        return self._integrated(work, self._transform_name(self._x), lambda t: exp(-self._x * t))

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        return self._integrated(work, Mean(self._subject**order), lambda t: t**order)


class CountByTail(ByTail, PGFLaw):
    def _chance(self, work: Work, k: Expr) -> Expr:
        before = S.One if k == 0 else self._tail(k - 1)
        return self._found(
            work,
            "Hence",
            self._chance_name(k),
            lambda f: resolved(before - self._tail(k), f.given(k >= 1) if k != 0 else f),
        )

    def _transform(self, work: Work) -> Expr:
        k, z = self._index(), self._x

        def pgf(facts: Facts) -> Expr:
            terms = unbranched(self._tail(k) * z**k, k, S.Zero, S.Infinity, facts)
            return 1 - (1 - z) * total(terms, k, facts, generic=True)

        return self._found(work, "Summing the tail gives", self._transform_name(z), pgf)
