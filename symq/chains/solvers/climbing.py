"""The stationary law of a chain that climbs by one or falls to its lowest state, as an age does.

A state is entered only from the one below, so the weights multiply as those of a birth-death
chain do, with the whole rate out of a state in the place of its death rate.
"""

from sympy import S, Sum, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Piece
from symq.algebra.facts import Facts, between
from symq.algebra.terms import convergence, negation
from symq.algebra.tidy import neat, product, tidy
from symq.chains.line import Line, Link
from symq.chains.model import Model
from symq.chains.rules import RuleSystem
from symq.chains.solvers import birth_death
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.errors import NoClosedFormError
from symq.notation.quantities import PI


def line_of_climbs(model: Model) -> Line | None:
    """The climbs as births, and all that leaves a state as its deaths."""
    system = model.rules
    assert system is not None
    if len(system.spans) > 1 or system.where is not S.true or any(x.over for x in system.moves):
        return None
    n, low, high = system.spans[0]
    climbs = tuple(x for x in system.moves if system.shift(x) == (1,))
    falls = tuple(x for x in system.moves if x.target == (low,))
    loops = tuple(x for x in system.moves if system.shift(x) == (0,))
    if high is not S.Infinity or {*climbs, *falls, *loops} != set(system.moves):
        return None
    # Explosion is ruled out separately, so the line need not ask about it.
    return Line(n, low, high, climbs, climbs + falls, discrete=True)


def odds_of_falls(far: Piece[Link], n: Symbol, facts: Facts) -> Sum:
    """Their sum over the states far out. A fall is certain exactly if it diverges."""
    (up, out), first = far.value, far.low + 1
    odds = tidy(out.xreplace({n: n - 1}) / up - 1, facts.ranging(n, first))
    return Sum(odds, (n, first, S.Infinity))


def diverges(series: Sum, facts: Facts) -> Boolean:
    ((n, first, _),) = series.limits
    return (
        S.false if series.function == 0 else negation(convergence(series.function, n, first, facts))
    )


def stationary_law(work: Work, model: Model, system: RuleSystem) -> Distribution | None:
    if (line := line_of_climbs(model)) is None:
        return None
    n, facts = line.n, model.facts
    links = line.links(facts)
    far = links[-1]
    stays = Sum(1 / far.value.down, (n, far.low, S.Infinity))
    if not (
        model.discrete
        or diverges(stays, facts) is S.true
        or diverges(odds_of_falls(far, n, facts), facts) is S.true
    ):
        raise NoClosedFormError("Its rates may grow so fast that it explodes.")
    law = birth_death.stationary_law(solving := Work(), line, model.setting)
    solving.entries.clear()  # they speak of cuts
    work.include(solving)

    def steps() -> list[Step]:
        words = "Above the lowest state, each is entered only from the one below. So balance gives"
        balance = (
            equation
            for first, last, (up, out) in ((x.low, x.high, x.value) for x in links)
            for equation in equal(
                product([neat(out, facts), PI[n + 1]]),
                product([up, PI[n]]),
                where=between(first, n, last),
            )
        )
        return [step(words, balance), step("Iterating and normalizing gives", law._statement())]

    work.add(steps)
    for alias in law._aliases():
        work.add(alias)
    return law
