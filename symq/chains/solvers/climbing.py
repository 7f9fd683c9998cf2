"""The stationary law of a chain that climbs by one or falls to its lowest state, as an age does.

A state is entered only from the one below, so the weights multiply as those of a birth-death
chain do, with the whole rate out of a state in the place of its death rate.
"""

from sympy import S

from symq.algebra.facts import between
from symq.algebra.terms import convergence
from symq.algebra.tidy import neat, product
from symq.chains.line import Line
from symq.chains.model import Model
from symq.chains.rules import RuleSystem
from symq.chains.solvers import birth_death
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.errors import NoClosedFormError
from symq.notation.quantities import PI


def stationary_law(work: Work, model: Model, system: RuleSystem) -> Distribution | None:
    if len(system.spans) > 1 or system.where is not S.true or any(x.over for x in system.moves):
        return None
    (n, low, high), facts = system.spans[0], model.facts
    climbs = tuple(x for x in system.moves if system.shift(x) == (1,))
    falls = tuple(x for x in system.moves if x.target == (low,))
    loops = tuple(x for x in system.moves if system.shift(x) == (0,))
    if high is not S.Infinity or {*climbs, *falls, *loops} != set(system.moves):
        return None
    # Explosion is ruled out here, so the line need not ask about it.
    line = Line(n, low, high, climbs, climbs + falls, discrete=True)
    links = line.links(facts)
    far = links[-1]
    if not (model.discrete or convergence(1 / far.value.down, n, far.low, facts) is S.false):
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
