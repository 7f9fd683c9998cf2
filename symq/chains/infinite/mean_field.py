"""The mean-field equations of a chain: each variable moves by its drift, as if it were
continuous.
"""

from collections.abc import Iterator
from typing import Any

from sympy import (
    Add,
    Derivative,
    Eq,
    Expr,
    ImmutableMatrix,
    IndexedBase,
    LambertW,
    Piecewise,
    S,
    Symbol,
    Tuple,
    exp,
    log,
)

from symq.algebra.cases import decided
from symq.algebra.facts import Facts
from symq.algebra.flows import trajectory
from symq.algebra.inversion import Rational
from symq.algebra.merging import in_cases
from symq.algebra.reduction import linear_solution
from symq.algebra.ring import cancelled
from symq.algebra.substitution import substituted
from symq.algebra.sums import summed
from symq.algebra.tidy import neat, product, tidy
from symq.chains.model import Model
from symq.derivation.equations import Equation, Equations, equal
from symq.derivation.step import step
from symq.derivation.work import Work, derivable
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, joined, text
from symq.notation.quantities import Applied


class MeanField(Equations):
    """Differential equations for the variables of a chain. `solve()` gives each as a formula in t.

    Where that has no closed form, `final_state()` and `peak(variable)` may have one.
    """

    def __init__(self, model: Model, start: Any) -> None:
        system = model.rules
        if system is None or model.discrete:
            raise ModelError(
                "Mean-field equations are those of a continuous-time chain from rules."
            )
        self._variables, self._setting = system.variables, model.setting
        self._start = (
            None
            if start is None
            else dict(
                zip(system.variables, model.setting.point(start, len(system.spans)), strict=True)
            )
        )
        self._t = Symbol(
            model.setting.including(*(self._start or {}).values()).unused("t", "u").name,
            nonnegative=True,
        )
        inside = model.facts.given(*(x > low for x, low, _ in system.spans if low.is_finite))

        def drift(i: int) -> Iterator[Expr]:
            for move in system.moves:
                term = decided(
                    Piecewise((move.rate, move.guard), (0, True)), system.inside(inside, move)
                ) * (move.target[i] - system.variables[i])
                yield summed(term, *move.over, model.facts, generic=True) if move.over else term

        self._drifts = {x: Add(*drift(i)) for i, x in enumerate(system.variables)}
        self._paths = {x: Applied(IndexedBase(Symbol(x.name)), self._t) for x in system.variables}
        records = (
            Equation(
                Eq(Derivative(self._paths[x], self._t), f.xreplace(self._paths), evaluate=False)
            )
            for x, f in self._drifts.items()
        )
        super().__init__(records, self._paths.values(), self._in_time, facts=model.facts)

    def _begin(
        self, work: Work
    ) -> tuple[dict[Symbol, Expr], dict[Symbol, Expr], dict[Symbol, Expr]]:
        """The start; the variables that a conserved sum gives; and the drifts of the others."""
        if self._start is None:
            raise ModelError("To solve these equations, give the start: mean_field(start=...).")
        start, variables = self._start, self._variables
        work.assume(self._facts)
        slopes = joined((Sentence("{} = {}", *x.equation.args) for x in self), " and ")
        work.add(step(Sentence("Each variable changes by its drift: {}.", slopes)))
        terms = [f.expand().as_coefficients_dict() for f in self._drifts.values()]
        table = ImmutableMatrix(
            [
                [x.get(key, 0) for x in terms]
                for key in sorted({k for x in terms for k in x}, key=str)
            ]
        )
        tied = {}
        for vector in table.nullspace():
            last = max(i for i, c in enumerate(vector) if c != 0)
            gap = Add(*(c * (x - start[x]) for c, x in zip(vector, variables, strict=True)))
            tied[variables[last]] = (variables[last] - gap / vector[last]).expand()
            work.add(
                step(
                    Sentence("A sum is conserved: {} = {}.", variables[last], tied[variables[last]])
                )
            )
        return start, tied, {x: f.xreplace(tied) for x, f in self._drifts.items() if x not in tied}

    @derivable
    def _in_time(self, work: Work) -> dict[Symbol, Expr]:
        start, tied, drifts = self._begin(work)
        facts, t = self._facts, self._t
        if all(not f.diff(x).has(*drifts) for f in drifts.values() for x in drifts):
            s, words = (
                Symbol("the argument", positive=True),
                "They are linear, and Laplace transforms give",
            )
            constants = {x: f.xreplace(dict.fromkeys(drifts, S.Zero)) for x, f in drifts.items()}
            found = linear_solution(
                [
                    s * x - start[x] - (f - constants[x]) - constants[x] / s
                    for x, f in drifts.items()
                ],
                list(drifts),
            )
            paths = {
                x: value.function(t)
                for x, f in found.items()
                if (value := Rational.of(f, s, facts))
            }
        elif len(drifts) == 1:
            ((x, f),), words = drifts.items(), "Separating the variables gives"
            path = trajectory(f, x, start[x], t, facts)
            paths = {x: path.at(tidy(path.formula, path.facts(facts)), t)}
        else:
            raise NoClosedFormError(
                "These equations have no closed solution in time. final_state() and "
                "peak(variable) may have one."
            )
        result = {
            x: paths[x] if x in paths else neat(tied[x].xreplace(paths), facts)
            for x in self._variables
        }
        work.known |= {
            self._paths[x].base: lambda at, value=value: value.xreplace({t: at})
            for x, value in result.items()
        }
        work.add(
            step(
                words,
                (link for x, value in result.items() for link in equal(self._paths[x], value)),
            )
        )
        work.add(step("These satisfy the equations:", self, verbatim=True))
        return result

    def _orbit(
        self, work: Work
    ) -> tuple[Symbol, Symbol, Expr, Expr, dict[Symbol, Expr], dict[Symbol, Expr]]:
        """Variables x and y with ``dy/dx = c/x - b``, where x falls as long as y is positive."""
        start, tied, drifts = self._begin(work)
        inside = self._facts.given(*(x > 0 for x in drifts))
        for x, y in (tuple(drifts), tuple(drifts)[::-1]) if len(drifts) == 2 else ():
            slope = cancelled(x * drifts[y] / drifts[x])
            b, c = (tidy(v, inside) for v in (-slope.diff(x), slope.xreplace({x: S.Zero})))
            stops = drifts[x].xreplace({y: S.Zero}) == 0 and inside.is_positive(-drifts[x])
            if (
                stops
                and not Tuple(b, c).has(x, y)
                and inside.is_positive(b)
                and inside.is_positive(c)
            ):
                orbit = start[y] + product([b, start[x] - x]) + c * log(x / start[x])
                words = (
                    "Dividing one equation by the other gives the slope {} of {} against {}. So "
                    "{} = {}."
                )
                work.add(step(Sentence(words, c / x - b, y, x, y, orbit)))
                return x, y, b, c, start, tied
        raise NoClosedFormError(
            "The path of these equations is derived where one variable feeds on another, as in an "
            "epidemic."
        )

    @derivable
    def final_state(self, work: Work) -> dict[Symbol, Expr]:
        """The limit of each variable as time goes on."""
        facts = self._facts
        start, tied, drifts = self._begin(Work())
        if len(drifts) == 1:
            work.use(self._in_time)
            ((x, f),) = drifts.items()
            path = trajectory(f, x, start[x], self._t, facts)

            def limit(known: Facts) -> Expr:
                steady = path.rate == 0 or known.require(Eq(path.rate, 0))
                if steady:
                    return substituted(
                        trajectory(known.settle(f), x, start[x], self._t, known).formula,
                        {self._t: S.Infinity},
                    )
                return (
                    substituted(cancelled(path.formula), {path.decay: S.Zero})
                    if known.require(path.rate > 0)
                    else cancelled(path.formula).limit(path.decay, S.Infinity)
                )

            found, words = {x: neat(in_cases(limit, facts), facts)}, Sentence("In the limit,")
        else:
            x, y, b, c, start, tied = self._orbit(work)
            argument = product([-b / c, start[x], exp(product([-1 / c, start[y] + b * start[x]]))])
            found = {x: product([-c / b, LambertW(argument)]), y: S.Zero}
            words = Sentence(
                "In the end {} = 0, at the smaller root. With the principal branch of Lambert's "
                "function,",
                y,
            )
        result = {x: found[x] if x in found else tied[x].xreplace(found) for x in self._variables}
        work.add(
            step(
                words
                + Sentence(
                    " {}.", joined((Sentence("{} = {}", *x) for x in result.items()), " and ")
                )
            )
        )
        return result

    @derivable
    def peak(self, work: Work, variable: Any) -> Expr:
        """The largest value of the variable that first grows and then dies out."""
        x, y, b, c, start, _ = self._orbit(work)
        if self._setting.vocabulary().adopted(variable, "The variable") != y:
            raise ModelError(f"The variable that has a peak is {text(y)}.")
        top = start[y] + b * start[x] - product([c, 1 + log(b * start[x] / c)])
        result = in_cases(
            lambda known: top if known.require(b * start[x] > c) else start[y], self._facts
        )
        work.add(
            step(
                Sentence(
                    "It is largest at {} = {}, if the start lies above that: {}.", x, c / b, result
                )
            )
        )
        return result
