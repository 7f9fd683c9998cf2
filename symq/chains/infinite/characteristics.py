"""The generating function at a time, where the rates are linear in the one variable.

The forward equations become ``G_t = B(z) G_z + A(z) G``, which is solved along ``y' = B(y)``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from sympy import Add, Dummy, Expr, Function, S, Sum, Symbol, exp, hyper

from symq.algebra.coefficients import convolved
from symq.algebra.facts import Facts
from symq.algebra.flows import Trajectory, trajectory
from symq.algebra.logarithms import exp_of_integral
from symq.algebra.ring import cancelled
from symq.algebra.sums import summed
from symq.algebra.tidy import merged_powers, neat, product, tidy
from symq.chains.infinite.uniform import uniform_moves
from symq.chains.model import Model
from symq.derivation.step import Step, step
from symq.distributions.generated import series_coefficient
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence


@dataclass(frozen=True)
class Characteristics:
    """`fixed` is A, from the rates that are constant; `linear` is B."""

    model: Model
    z: Symbol
    fixed: Expr
    linear: Expr

    def _path(self, t: Expr, facts: Facts) -> Trajectory:
        y = Dummy(positive=True)
        return trajectory(self.linear.xreplace({self.z: y}), y, self.z, t, facts)

    def _general(self, start: Expr, t: Expr, path: Trajectory, facts: Facts) -> Expr:
        z, y, facts = self.z, Dummy(positive=True), path.facts(facts).given(self.z < 1)
        if self.linear == 0:
            return z**start * (
                neat(1 + self.fixed, facts) ** t
                if self.model.discrete
                else exp(product([t, self.fixed]))
            )
        slope = cancelled(self.fixed / self.linear).xreplace({z: y})
        own = tidy(path.formula, facts)
        return product(
            [own**start, exp_of_integral(slope, y, z, own, facts) if slope != 0 else S.One]
        )

    def pgf(self, start: Expr, t: Expr, facts: Facts) -> Expr:
        path = self._path(t, facts)
        return path.at(self._general(start, t, path, facts), t)

    def chance(self, start: Expr, k: Expr, t: Expr, facts: Facts) -> Expr:
        path = self._path(t, facts)
        series, z, known = self._general(start, t, path, facts), self.z, path.facts(facts)
        if not self.has_only_powers:
            raise NoClosedFormError(
                "It moves up and down by several sizes, and its probabilities have no closed form."
            )
        if k == 0 and not (value := series.xreplace({z: S.Zero})).has(
            0**start if start.free_symbols else S.NaN, S.ComplexInfinity
        ):
            return path.at(value, t)
        found = None if series.is_rational_function(z) else convolved(series, z, k, known)
        found = (
            series_coefficient(series, z, k, known, self.model.setting.variables[0])
            if found is None
            else found
        )
        return path.at(found if found.has(Sum) else merged_powers(neat(found, known)), t)

    @cached_property
    def has_only_powers(self) -> bool:
        """Whether the function is a power series, and has no negative powers."""
        return bool(self.linear != 0) or not self.fixed.xreplace({self.z: S.Zero}).has(
            S.NaN, S.ComplexInfinity
        )

    def steps(self, start: Expr, t: Expr, facts: Facts) -> Iterator[Step]:
        z, name = self.z, self.model.setting.unused("G", "H").name
        whole = Function(name)(z, t)
        if self.linear == 0:
            words = (
                "The steps are independent of the state, so the generating function at time {} "
                "is {}."
            )
            yield step(Sentence(words, t, self.pgf(start, t, facts)))
            return
        by_time, by_z = (Symbol(f"{name}_{x}") for x in ("t", z.name))
        right = product([tidy(self.linear, facts.given(z < 1)), by_z]) + product(
            [self.fixed, Symbol(name)]
        )
        words = (
            "Let {} be the generating function of the state. The forward equations give {} = {}, "
            "with the derivatives as subscripts."
        )
        yield step(Sentence(words, whole, by_time, right))
        y, path = (
            Symbol(self.model.setting.unused("y", "u").name, positive=True),
            self._path(t, facts),
        )
        words = "Its characteristics move at the speed {}, and from {} they reach {} = {}."
        reached = path.at(tidy(path.formula, path.facts(facts).given(z < 1)), t)
        yield step(
            Sentence(words, tidy(self.linear, facts.given(z < 1)).xreplace({z: y}), z, y, reached)
        )
        yield step(Sentence("Integrate along them, from {} at time 0.", z**start))


def characteristics(model: Model) -> Characteristics:
    refusal = NoClosedFormError("Its rates are not linear in one variable.")
    if len(model.setting.variables) != 1 or (moves := uniform_moves(model)) is None:
        raise refusal
    (n,), z, facts = (
        model.setting.variables,
        Symbol(model.setting.unused("z", "w").name, positive=True),
        model.facts,
    )
    terms = []
    for move in moves:
        if (size := (move.target[0] - n).expand()).has(n):
            raise refusal
        parts = [move.rate * z**size, -move.rate]
        terms += [summed(x, *move.over, facts, generic=True) if move.over else x for x in parts]
    whole = Add(*terms)
    if (
        whole.has(Sum, hyper)
        or not whole.is_polynomial(n)
        or whole.diff(n).has(n)
        or (model.discrete and whole.has(n))
    ):
        raise refusal
    return Characteristics(
        model, z, neat(whole.xreplace({n: S.Zero}), facts), cancelled(z * whole.diff(n))
    )
