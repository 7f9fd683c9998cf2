"""The stationary law of a chain on a half-line that rises by single steps: its tail is geometric.

It may fall by any amount, as with bulk service, catastrophes, or GI/M/1 at arrivals.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from sympy import Add, Dummy, Eq, Expr, Indexed, Piecewise, S, Sum, Symbol, hyper
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Case, Piece
from symq.algebra.conditions import positive_when
from symq.algebra.defined import FixedPoint, fixed_point
from symq.algebra.disc import Root, in_roots
from symq.algebra.facts import Facts, Undecided
from symq.algebra.identity import is_zero
from symq.algebra.ranges import total, unbranched
from symq.algebra.reduction import linear_solution
from symq.algebra.regions import bounds_on
from symq.algebra.ring import factors
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat, product, tidy
from symq.chains.balance import families
from symq.chains.model import Model
from symq.chains.solvers.level_steps import declare
from symq.derivation.equations import Equation, equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.counts import CountLaw, Profile
from symq.distributions.levels import WithRoots
from symq.errors import NoClosedFormError, UnstableError
from symq.notation.display import Sentence, text
from symq.notation.quantities import PI

_MOST_AT_BOUNDARY = 40


class Tail:
    """The equations, of which the last holds from the state `first` on."""

    def __init__(self, model: Model, records: Sequence[Equation], first: int) -> None:
        assert model.rules is not None
        self.model, self.records, self.first = model, records, first
        ((self.n, self.low, _),) = model.rules.spans
        self.r = Symbol(model.setting.unused("r", "xi", "sigma").name, positive=True)
        n, r, last = self.n, self.r, records[-1].equation
        self.facts = model.facts.given(r < 1)
        far = self.facts.ranging(n, S(first))
        left, right = (tidy(_put(x, lambda i: r ** (i - n + 1), far), far) for x in last.args)
        self.pace = tidy(left / r, far)
        self.right = (
            Add(*(neat(x, far) for x in Add.make_args((right / self.pace).expand())))
            if right.is_polynomial(r)
            else tidy(right / self.pace, far)
        )
        self.sides = left, right

    def drift(self) -> Expr | None:
        """None if the chain also falls to fixed states, and so is always stable."""
        at_one = {self.r: S.One}
        if not is_zero(self.right.xreplace(at_one) - 1, self.model.facts):
            return None
        return tidy(self.pace * (1 - self.right.diff(self.r).xreplace(at_one)), self.model.facts)

    def falls(self, *, strictly: bool = True) -> Boolean:
        drift = self.drift()
        return S.true if drift is None else positive_when(-drift, self.model.facts, strict=strictly)

    def drift_step(self) -> Step:
        if (drift := self.drift()) is None:
            return step(
                Sentence("The chain falls to a fixed state at a constant rate, so it is stable.")
            )
        words = Sentence("For large {} the drift is {}. ", self.n, drift)
        if (condition := self.falls()) is S.true:
            return step(
                words + Sentence("That is negative, so the chain is stable."), verbatim=True
            )
        return step(
            words + Sentence("The chain is stable if that is negative: {}.", condition),
            verbatim=True,
        )

    def weights(self) -> list[Piece[Expr]]:
        """The solution that is a power of r from the state before `first` on.

        The equation of the lowest state follows from the others.
        """
        n, start = self.n, self.first - 1
        head = {S(i): Dummy(positive=True) for i in range(self.low, start)}

        def weight(i: Expr) -> Expr:
            return Piecewise(*((x, i <= k) for k, x in head.items()), (self.r ** (i - start), True))

        gaps = [
            _put(x.lhs - x.rhs, weight, self.facts)
            for x in map(self._of_state, range(self.low + 1, self.first))
        ]
        values = linear_solution(gaps, list(head.values()))
        found = [Piece(i, i, tidy(values[x], self.facts)) for i, x in head.items()]
        return [*found, Piece(S(start), S.Infinity, self.r ** (n - start))]

    def is_irreducible(self) -> bool:
        """Whether the first states all have weight."""
        with suppress(NoClosedFormError, Undecided, ZeroDivisionError):
            return not any(
                x.value == 0 or x.value.has(S.ComplexInfinity, S.NaN, Sum) for x in self.weights()
            )
        return False

    def as_root(self) -> list[Root]:
        """The polynomial equation of r, if one irreducible one is left."""
        r = self.r
        parts = factors(r - self.right)[1] if self.right.is_rational_function(r) else []
        curved = [x.as_poly(r) for x, power in parts if power > 0 and x.diff(r).has(r)]
        return [Root(r, tuple(x.all_coeffs()[::-1])) for x in curved if len(curved) == 1]

    def _of_state(self, i: int) -> Eq:
        for record in self.records:
            sides = [instantiated(x, {self.n: S(i)}) for x in record.equation.args]
            if sides[0].has(PI[i]) and self.facts.decide(
                instantiated(record.where, {self.n: S(i)})
            ):
                return Eq(*sides, evaluate=False)
        raise NoClosedFormError(f"State {i} is never left.")


def _put(side: Expr, weight: Callable[[Expr], Expr], facts: Facts) -> Expr:
    """`side` with these weights in place of the unknowns, and its sums worked out."""

    def weighted(expr: Expr) -> Expr:
        return expr.xreplace({x: weight(x.indices[0]) for x in expr.atoms(Indexed)})

    def worked(node: Sum) -> Expr:
        ((k, low, high),) = node.limits
        return total(
            unbranched(weighted(node.function), k, low, high, facts), k, facts, generic=True
        )

    return weighted(side.xreplace({x: worked(x) for x in side.atoms(Sum) if x.has(Indexed)}))


def tail_of(model: Model) -> Tail | None:
    """The chain's equations, if far out they tie each state to the one below and those above."""
    system = model.rules
    assert system is not None
    (n, low, high), *others = system.spans
    if others or system.where is not S.true or high is not S.Infinity or not low.is_Integer:
        return None
    try:
        records = families(system, model, "global")
        if not records or bounds_on(n, 1, records[-1].where, model.moving_facts):
            return None
        while len(records) > 1 and records[-2].equation == records[-1].equation:
            records.pop()
        firsts = bounds_on(n, -1, records[-1].where, model.moving_facts)
        if len(firsts) != 1 or not firsts[0].is_Integer:
            return None
        last = records[-1] = replace(records[-1], where=n >= firsts[0])
        far = model.facts.ranging(n, firsts[0])
        for node in last.equation.atoms(Sum):
            far = far.ranging(*node.limits[0])
        names = last.equation.atoms(Indexed)
        if (
            not all(far.is_nonnegative(x.indices[0] - n + 1) for x in names)
            or not 0 < firsts[0] - low <= _MOST_AT_BOUNDARY
        ):
            return None
        tail = Tail(model, records, int(firsts[0]))
    except (NoClosedFormError, Undecided):
        return None
    rises = instantiated(tail.right, {tail.r: S.Zero}) != 0
    return (
        tail
        if rises and not (tail.right * tail.pace).has(n, Sum, hyper) and not tail.pace.has(n)
        else None
    )


def stationary_law(work: Work, tail: Tail) -> Distribution:
    model, n, r = tail.model, tail.n, tail.r
    try:
        weights = tail.weights()
    except (Undecided, ZeroDivisionError):
        raise NoClosedFormError("The equations of its first states could not be solved.") from None
    if any(x.value.has(S.ComplexInfinity, S.NaN, Sum) for x in weights):
        raise NoClosedFormError("Its first states are never left upwards.")
    if (condition := tail.falls()) is S.false:
        raise UnstableError(
            f"There is no stationary law: for large {text(n)} the drift is {text(tail.drift())}, "
            "and it must be negative.",
            S.false,
        )
    facts = model.facts.given(condition)
    root, reason = fixed_point(tail.right, r, Str(r.name), facts)
    values = (
        {}
        if root.is_rational_function()
        and not root.has(FixedPoint)
        and (root.free_symbols or root.is_Rational)
        else {r: root}
    )
    roots = tail.as_root() if values else []
    weights = [replace(x, value=in_roots(x.value, roots, tail.facts)) for x in weights]
    if not values:
        weights = [replace(x, value=neat(x.value.xreplace({r: root}), facts)) for x in weights]
    setting = model.setting.including(*values).given(condition, *(x < 1 for x in values))
    profile = Profile.of(weights, weights[-1].low, n, setting.facts)
    profile = replace(profile, total=in_roots(profile.total, roots, setting.facts))
    law = CountLaw(
        setting.unused("X", "Y"),
        setting,
        condition,
        (tail.low, S.Infinity),
        [Case(setting.facts, profile)],
        PI,
    )
    declare(work, law, values)
    work.known[r] = root

    def steps() -> Iterator[Step]:
        yield step(
            "The balance equations are", tail.records, verbatim=True, out_of=len(tail.records)
        )
        yield tail.drift_step()
        words = Sentence("A multiple of {} solves the last of them if", r**n)
        yield step(words, equal(*(neat(x, facts) for x in tail.sides)), verbatim=True)
        words = Sentence(
            f"The law can be summed only for the root in (0, 1), which is unique by convexity. "
            f"{reason}"
        )
        named = isinstance(root, FixedPoint)
        yield step(
            words + Sentence("." if named else ":"), [] if named else equal(r, root), verbatim=True
        )
        unit = PI[weights[-1].low]
        if head := [x for w in weights[:-1] for x in equal(PI[w.low], product([w.value, unit]))]:
            yield step("The equations of the first states give", head)
        yield step("Normalizing gives", law._statement())

    work.add(steps)
    return WithRoots(law, values, model.setting, condition, roots) if values else law
