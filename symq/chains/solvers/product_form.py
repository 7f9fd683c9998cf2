"""Finding and proving a stationary measure that is a product of one factor for each variable.

The rates suggest the shape of each factor, up to a constant. The balance equations of all regions
are then polynomial equations in those constants.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from sympy import Add, And, Eq, Expr, Indexed, Mul, Piecewise, S, Sum, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import cases, resolved
from symq.algebra.facts import Facts
from symq.algebra.identity import pinned
from symq.algebra.positive_roots import Elimination
from symq.algebra.ring import Poly, as_quotient
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import grouped, product
from symq.chains.line import Line
from symq.chains.model import Model
from symq.chains.rules import Move, RuleSystem
from symq.chains.solvers.birth_death import weight_formula
from symq.derivation.equations import Equation
from symq.errors import NoClosedFormError


@dataclass(frozen=True)
class Factor:
    """From one value of its variable to the next, it grows by ``constant * up/down``."""

    span: tuple[Symbol, Expr, Expr]
    up: Expr
    down: Expr
    constant: Expr

    def line(self) -> Line:
        x = self.span[0]
        return Line(
            *self.span,
            (Move((x + 1,), self.constant * self.up),),
            (Move((x - 1,), self.down),),
            True,
        )

    def ratio(self, start: Expr, steps: int) -> Expr:
        """Its value at ``start + steps`` over that at `start`."""
        if steps < 0:
            return 1 / self.ratio(start + steps, -steps)
        x = self.span[0]
        ups = (instantiated(self.up, {x: start + k}) for k in range(steps))
        downs = (instantiated(self.down, {x: start + k + 1}) for k in range(steps))
        return self.constant**steps * Mul(*ups) / Mul(*downs)


@dataclass(frozen=True)
class ProductForm:
    """A solution under a `condition`, with the equations in `names` that its constants solve."""

    factors: tuple[Factor, ...]
    condition: Boolean
    names: tuple[Symbol, ...]
    equations: tuple[Expr, ...]

    def weight(self, facts: Facts) -> Expr:
        facts = facts.given(self.condition)
        return product(weight_formula(factor.line(), facts) for factor in self.factors)

    def general_weight(self, facts: Facts) -> Expr:
        named = zip(self.factors, self.names, strict=True)
        return replace(self, factors=tuple(replace(f, constant=x) for f, x in named)).weight(facts)


def product_forms(
    model: Model, system: RuleSystem, records: Sequence[Equation]
) -> Iterator[ProductForm]:
    """The measures of this kind that solve the `records`."""
    facts = model.facts
    stem = next(
        x
        for x in "xyuw"
        if all(
            model.setting.unused(f"{x}{k}").name == f"{x}{k}"
            for k in range(1, len(system.spans) + 1)
        )
    )
    names = tuple(Symbol(f"{stem}{k}", positive=True) for k in range(1, len(system.spans) + 1))
    constant = {x for x, (_, low, high) in zip(names, system.spans, strict=True) if low == high}
    shapes = (
        tuple(_shape(system, i, name, births=births, single=single) for i, name in enumerate(names))
        for births, single in ((True, False), (False, False), (True, True))
    )
    for factors in dict.fromkeys(shapes):
        try:
            equations = tuple(
                dict.fromkeys(
                    x for record in records for x in _demands(record, factors, system, facts)
                )
            )
            for root in Elimination(equations, names, facts).roots():
                free = dict.fromkeys(set(names) - root.values.keys(), S.One)
                if len(free.keys() - constant) <= sum(
                    isinstance(part, Eq) for part in And.make_args(system.where)
                ):
                    solved = tuple(
                        replace(f, constant=f.constant.xreplace(root.values).xreplace(free))
                        for f in factors
                    )
                    yield ProductForm(solved, root.condition, names, equations)
        except NoClosedFormError:
            continue


def _shape(system: RuleSystem, i: int, constant: Symbol, *, births: bool, single: bool) -> Factor:
    """`births` lets moves upwards count. With `single`, only steps of 1 do."""
    x, low, high = system.spans[i]
    others = [y for y in system.variables if y != x]

    def dependence(side: int) -> Expr:
        """How the moves that change x in this direction depend on x."""
        rates = []
        for move in system.moves:
            steps = system.shift(move)
            if (
                steps
                and not move.over
                and (side * steps[i]).is_positive
                and (side * steps[i] == 1 or not single)
            ):
                own = And(
                    *(c for c in And.make_args(move.guard) if c.has(x) and not c.has(*others))
                )
                rate = move.rate.as_independent(*others, as_Add=False)[0] if others else move.rate
                rates.append(
                    (
                        rate,
                        S.true
                        if system.inside(Facts()).given(system.contains(move.target)).decide(own)
                        else own,
                    )
                )
        parts = {(rate.as_independent(x, as_Add=False)[1], own) for rate, own in rates}
        terms = [
            Piecewise((rate, own), (0, True)) for rate, own in (parts if len(parts) == 1 else rates)
        ]
        return Add(*terms) if Add(*terms).has(x) else S.One

    span = x, low, S.Infinity if high.has(*others) else high
    return Factor(span, dependence(1) if births else S.One, dependence(-1), constant)


def _demands(
    record: Equation, factors: Sequence[Factor], system: RuleSystem, facts: Facts
) -> Iterator[Expr]:
    """What must vanish for the equation to hold throughout its region."""
    gap = record.equation.lhs - record.equation.rhs
    here, *_ = names = sorted(gap.atoms(Indexed), key=str)
    ratios = {}
    for name in names:
        steps = [new - old for new, old in zip(name.indices, here.indices, strict=True)]
        if gap.has(Sum) or not all(step.is_Integer for step in steps):
            raise NoClosedFormError("A move has no fixed size.")
        each = zip(factors, here.indices, steps, strict=True)
        ratios[name] = Mul(*(factor.ratio(start, int(step)) for factor, start, step in each))
    inside = replace(facts, variables=facts.variables | set(system.variables)).given(record.where)
    for case in cases(lambda known: resolved(gap.xreplace(ratios), known), inside):
        if case.value.has(S.NaN, S.ComplexInfinity):
            raise NoClosedFormError("A factor would have to be infinite.")
        ring, top, _ = as_quotient(pinned(case.facts.settle(case.value), case.facts))
        moving = [
            i for i, generator in enumerate(ring.generators) if generator.has(*system.variables)
        ]
        for part in grouped(top, moving):
            yield ring.expr(part / _monomial(part, moving))


def _monomial(poly: Poly, places: list[int]) -> Poly:
    powers = next(iter(poly.monoms()))
    return poly.context().from_dict(
        {tuple(int(k) * (i in places) for i, k in enumerate(powers)): 1}
    )
