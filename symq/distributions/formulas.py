"""Laws whose transform is a formula in the transforms of other laws.

Moments are found for general laws first, as on the board, and the given ones are then put in.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

from sympy import Add, And, Dummy, Expr, Function, Lambda, S, Symbol, factorial
from sympy.functions.combinatorial.numbers import stirling
from sympy.logic.boolalg import Boolean

from symq.algebra.abbreviation import abbreviated
from symq.algebra.cases import cases, piecewise, resolved
from symq.algebra.facts import Facts
from symq.algebra.inversion import Rational
from symq.algebra.ring import as_quotient
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import grouped, neat, tidy_quotient
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.generated import PGFLaw
from symq.distributions.setting import Setting
from symq.distributions.times import TimeLaw
from symq.distributions.transforms import ByTransform, moment_from, numeric_order
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, joined
from symq.notation.names import moment_symbol, split_moment
from symq.notation.quantities import Mean


@dataclass(frozen=True)
class Part:
    """A law under a name. ``part(x)`` stands for its transform, or with `counts` its pgf."""

    name: str
    law: Distribution
    counts: bool = False
    never_zero: bool = False

    @classmethod
    def of(cls, law: Distribution, role: str, *, counts: bool = False) -> "Part":
        """A general law keeps its own name."""
        return cls(law._own_name or role, law, counts)

    @property
    def function(self) -> Any:
        return Function(f"G_{self.name}" if self.counts else f"{self.name}*")

    def __call__(self, x: Expr) -> Expr:
        return self.function(x)

    def moment(self, order: int = 1) -> Expr:
        return moment_symbol(self.name, order) if order else S.One

    def series(self, order: int) -> Lambda:
        """The transform as a power series in the moments."""
        x = Dummy()
        if not self.counts:
            return Lambda(
                x, Add(*(self.moment(k) * (-x) ** k / factorial(k) for k in range(order + 1)))
            )
        falling = (
            Add(*(stirling(k, j, kind=1, signed=True) * self.moment(j) for j in range(k + 1)))
            for k in range(order + 1)
        )
        return Lambda(x, Add(*(m * (x - 1) ** k / factorial(k) for k, m in enumerate(falling))))

    def transform(self, x: Symbol) -> Expr:
        return self.law.pgf(x) if self.counts else self.law.lst(x)

    def at_zero(self) -> Expr | None:
        """The probability of 0. A general time is taken to be positive."""
        with suppress(NoClosedFormError):
            return S.Zero if self.law._own_name else self.law.cdf(0)
        return None

    def values(self, expr: Expr) -> dict[Any, Any]:
        """What the law gives for its names in `expr`."""
        orders = (split_moment(x.name) for x in expr.atoms(Symbol))
        mine = sorted(found[1] for found in orders if found and found[0] == self.name)
        values: dict[Any, Any] = {self.moment(k): self.law.moment(k) for k in mine}
        if expr.has(self.function):
            x = Dummy(positive=True)
            values[self.function] = Lambda(x, self.transform(x))
        return values


@dataclass(frozen=True)
class Parts:
    """Named laws, and `names` such as rho for formulas in their moments."""

    parts: Sequence[Part]
    names: Mapping[Symbol, Expr] | None = None
    conditions: tuple[Boolean, ...] = ()  # on the moments

    def spelled_out(self, expr: Expr) -> Expr:
        return expr.xreplace(self.names or {})

    def values(self, expr: Expr) -> dict[Any, Any]:
        whole = self.spelled_out(expr)
        return {name: value for part in self.parts for name, value in part.values(whole).items()}

    def put_in(self, expr: Expr, facts: Facts) -> Expr:
        values = self.values(expr)

        def value(known: Facts) -> Expr:
            plain = {
                k: v if isinstance(v, Lambda) else resolved(v, known) for k, v in values.items()
            }
            if any(isinstance(k, Symbol) and v.is_infinite for k, v in plain.items()):
                return S.Infinity
            return by_moments(instantiated(self.spelled_out(expr), plain), known)

        return piecewise(cases(value, facts))

    def declare(self, work: Work) -> None:
        """Let the steps be checked with these laws put in."""
        work.meanings.append(self._meanings)

    def _meanings(self, expr: Any) -> dict[Any, Any]:
        try:
            names = {x: self.put_in(x, Facts()) for x in self.names or () if expr.has(x)}
            return self.values(expr) | names
        except NoClosedFormError:
            return {}

    def putting_in(self, general: Expr, name: Expr, result: Expr) -> list[Step]:
        """The step from a general formula to that of the given laws, unless they are the same."""
        given = []
        for key, value in replace(self, names=None).values(general).items():
            x = Symbol("z" if str(key).startswith("G_") else "s", positive=True)
            sides = (
                (key(x), instantiated(value.expr, {value.variables[0]: x}))
                if isinstance(value, Lambda)
                else (key, value)
            )
            given += [Sentence("{} = {}", *sides)] * (sides[0] != sides[1])
        if not given:
            return []
        return [step(Sentence("Here {}, so", joined(given, " and ")), equal(name, result))]


class ByFormula(ByTransform):
    """`formula(x)` is the transform. `mean`, if given, derives the mean in a better way."""

    def __init__(
        self,
        subject: Symbol,
        setting: Setting,
        condition: Boolean,
        formula: Callable[[Expr], Expr],
        parts: Parts,
        mean: Callable[[Work], Expr] | None = None,
    ) -> None:
        super().__init__(subject, replace(setting, variables=()), condition)
        self._formula, self._parts, self._mean = formula, parts, mean

    def _general_facts(self) -> Facts:
        return self._setting.facts.given(*self._parts.conditions)

    def _transform(self, work: Work) -> Expr:
        general, name = self._formula(self._x), self._transform_name(self._x)
        self._parts.declare(work)
        result = work.known[name] = self._parts.put_in(general, self._setting.facts)
        work.add_once(name, partial(self._parts.putting_in, general, name, result))
        return result

    def _definition(self, work: Work, sentence: Sentence) -> Step:
        """The step that states the transform."""
        name = self._transform_name(self._x)
        work.known[name] = self._formula(self._x)
        return step(sentence, equal(name, work.known[name]), verbatim=True)

    def _general_moment(self, k: int) -> Expr:
        series = {part.function: part.series(k + 2) for part in self._parts.parts}
        formula = instantiated(self._parts.spelled_out(self._formula(self._x)), series)
        return moment_from(formula, self._x, k, self._general_facts(), discrete=self._discrete)

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        if order == 1 and self._mean is not None:
            return self._mean(work)
        k, facts = numeric_order(order), self._setting.facts
        general, name = (
            by_moments(self._general_moment(k), self._general_facts()),
            Mean(self._subject**k),
        )
        self._parts.declare(work)
        result = work.known[name] = self._parts.put_in(general, facts)

        def steps() -> list[Step]:
            shown = abbreviated(general, self._parts.names or {}, self._general_facts())
            sentence = Sentence(f"Expanding at {{}} = {int(self._discrete)} gives", self._x)
            if (
                not self._discrete
                and k <= 4
                and (times := [x for x in self._parts.parts if not x.counts])
            ):
                s, whole = self._x, self._transform_name(self._x)
                words = "Put in {} = {} - …. The coefficient of {} in {} gives"
                sentence = Sentence(
                    words,
                    times[0](s),
                    Sentence("1 - {} + {}", times[0].moment() * s, times[0].moment(2) * s**2 / 2),
                    (-s) ** k / factorial(k),
                    whole,
                )
            if result is S.Infinity:
                sentence += Sentence(" {} = {}, and a moment in that is infinite.", name, shown)
                return [step(sentence, verbatim=True)]
            first = step(sentence, equal(name, shown), verbatim=True)
            return [first, *self._parts.putting_in(shown, name, result)]

        work.add_once(name, steps)
        return result


def by_moments(expr: Expr, facts: Facts) -> Expr:
    """A fraction as one term for each product of higher moments, as textbooks write it."""
    if not expr.is_rational_function():
        return neat(expr, facts)
    ring, top, bottom = as_quotient(expr)
    higher = [
        i
        for i, x in enumerate(ring.generators)
        if x.is_Symbol and (split_moment(x.name) or ("", 1))[1] > 1
    ]
    return Add(*(tidy_quotient(ring, part, bottom, facts) for part in grouped(top, higher)))


class TimeFormula(ByFormula, TimeLaw):
    def _at_zero(self) -> Expr | None:
        formula, s = self._formula(self._x), self._x
        for part in (part for part in self._parts.parts if not part.counts):
            if (atom := part.at_zero()) is None:
                return None
            formula = formula.xreplace(
                {x: atom for x in formula.atoms(part.function) if s in Add.make_args(x.args[0])}
            )
        if (rational := Rational.of(formula, s, self._setting.facts)) is None:
            return None
        return self._parts.put_in(rational.at_infinity(), self._setting.facts)


class CountFormula(ByFormula, PGFLaw):
    def _chance(self, work: Work, k: Expr) -> Expr:
        empty = {part(S.Zero): S.Zero for part in self._parts.parts if part.never_zero}
        if not empty or not (result := super()._chance(Work(), k)).has(*empty):
            return super()._chance(work, k)
        name = self._chance_name(k)
        result = work.known[name] = neat(result.xreplace(empty), self._setting.facts)
        work.add(step(Sentence("Expanding at {} = 0 gives", self._x), equal(name, result)))
        return result


def setting_of(*items: Any) -> tuple[Setting, Boolean]:
    """The setting and the condition of what is built from these laws and formulas."""
    laws = [x for x in items if isinstance(x, Distribution)]
    general = [law for law in laws if law._own_name]
    for first, second in combinations(general, 2):
        if first._own_name == second._own_name and repr(first) != repr(second):
            raise ModelError(
                f"Two different general laws are both called {first._own_name}. "
                'Name one otherwise, as in General("B").'
            )
    symbols = [
        x if isinstance(x, Symbol) else x(Dummy()) for law in laws for x in law._setting.parameters
    ]
    facts = Facts()
    for law in laws:
        facts = facts.joined(law._setting.facts)
    setting = Setting(facts=facts).including(*symbols, *(x for x in items if isinstance(x, Expr)))
    return setting, And(*(law.condition for law in laws))
