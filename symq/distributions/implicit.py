"""Laws whose transform solves an equation, as that of a busy period does."""

from collections.abc import Callable

from sympy import Add, Dummy, Eq, Expr, Mul, S, Symbol, Tuple, exp, factorial
from sympy.core.symbol import Str
from sympy.functions.combinatorial.numbers import stirling
from sympy.logic.boolalg import Boolean

from symq.algebra.defined import FixedPoint, fixed_point
from symq.algebra.ring import cancelled
from symq.algebra.substitution import instantiated
from symq.algebra.taylor import taylor
from symq.algebra.tidy import tidy
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.formulas import ByFormula, Parts
from symq.distributions.generated import PGFLaw, series_coefficient
from symq.distributions.setting import Setting
from symq.distributions.times import TimeLaw
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence
from symq.notation.quantities import Chance


class Implicit(ByFormula):
    """The transform y at x is the least solution of ``y = equation(x, y)``."""

    def __init__(
        self,
        subject: Symbol,
        setting: Setting,
        condition: Boolean,
        equation: Callable[[Expr, Expr], Expr],
        parts: Parts,
    ) -> None:
        super().__init__(subject, setting, condition, self._transform_name, parts)
        self._equation = equation

    def _transform(self, work: Work) -> Expr:
        x, y, name = self._x, Dummy("y", positive=True), self._transform_name(self._x)
        facts = self._setting.facts.given(x < 1 if self._discrete else S.true)
        general = self._equation(x, y)
        stem = f"G_{self._subject.name}" if self._discrete else f"{self._subject.name}*"
        right = instantiated(self._parts.spelled_out(general), self._parts.values(general))
        result, reason = fixed_point(right, y, Tuple(Str(stem), x), facts)
        if not isinstance(result, FixedPoint):
            work.known[name] = result
            work.assume(facts)
            sentence = Sentence(
                "For this law, {} = {}. " + reason + ":", name, right.xreplace({y: name})
            )
            work.add_once(name, step(sentence, equal(name, result)))
        return result

    def _general_moment(self, k: int) -> Expr:
        """Each coefficient of the series is in turn the solution of a linear equation."""
        series = {part.function: part.series(k) for part in self._parts.parts}
        x, point, facts = self._x, S(int(self._discrete)), self._general_facts()
        terms, unknown = [S.One], Dummy()
        for order in range(1, k + 1):
            guess = Add(*(c * (x - point) ** j for j, c in enumerate([*terms, unknown])))
            right = instantiated(self._parts.spelled_out(self._equation(x, guess)), series)
            gap = taylor(right, x, point, order + 1, facts)[order] - unknown
            terms.append(cancelled(unknown - gap / gap.diff(unknown)))
        if self._discrete:
            return tidy(
                Add(*(stirling(k, j) * factorial(j) * c for j, c in enumerate(terms))), facts
            )
        return tidy((-1) ** k * factorial(k) * terms[k], facts)


class ImplicitTime(Implicit, TimeLaw):
    def _at_zero(self) -> Expr | None:
        zeros = (part.at_zero() for part in self._parts.parts if not part.counts)
        return S.Zero if all(x == 0 for x in zeros) else None


class ImplicitCount(Implicit, PGFLaw):
    """The equation has a factor z, so that each iteration from 0 settles one more coefficient."""

    def _chance(self, work: Work, k: Expr) -> Expr:
        if not k.is_Integer or k > 20:
            raise NoClosedFormError("These probabilities are derived one at a time, up to 20.")
        z, terms, facts = self._x, [S.Zero], self._setting.facts
        for count in range(2, k + 2):
            right = self._equation(z, Add(*(c * z**j for j, c in enumerate(terms))))
            terms = taylor(instantiated(right, self._parts.values(right)), z, S.Zero, count, facts)
        name = self._chance_name(k)
        result = work.known[name] = tidy(terms[k], facts)
        work.add(step("Comparing coefficients gives", equal(name, result)))
        return result


class Progeny(ImplicitCount):
    """The size of a family in which each member has `offspring`, a pgf: ``y = z offspring(y)``."""

    def __init__(
        self,
        subject: Symbol,
        setting: Setting,
        condition: Boolean,
        offspring: Callable[[Expr], Expr],
        parts: Parts,
    ) -> None:
        super().__init__(subject, setting, condition, lambda z, y: z * offspring(y), parts)
        self._offspring = offspring

    def _chance(self, work: Work, k: Expr) -> Expr:
        if k == 0:
            return S.Zero
        z, facts = self._x, self._setting.facts.given(k >= 1)
        one = self._parts.put_in(self._offspring(z), facts)
        several = Mul(*(exp(k * x.exp) if isinstance(x, exp) else x**k for x in Mul.make_args(one)))
        several = one**k if not one.has(exp) else several
        result = tidy(series_coefficient(several, z, k - 1, facts, self._subject) / k, facts)
        name = Chance(Eq(self._subject, k, evaluate=False))
        work.known[name] = result
        words = "By Lagrange inversion, {} is the coefficient of {} in {}, divided by {}:"
        sentence = Sentence(words, name, z ** (k - 1), self._offspring(z) ** k, k)
        work.add(step(sentence, equal(name, result), theorem="Lagrange inversion"))
        return result
