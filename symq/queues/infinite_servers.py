"""The size of a queue at a given time, if it is empty at time 0."""

from sympy import Expr, Integral, Min, S, Symbol

from symq.algebra.cases import cases, piecewise
from symq.algebra.integrals import integral
from symq.algebra.tidy import neat
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.named_counts import Poisson
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, text
from symq.notation.quantities import Chance
from symq.queues.markovian import Markovian
from symq.queues.station import Station


def size_from_empty(work: Work, station: Station, t: Expr) -> Distribution:
    spec = station.spec
    if station.facts.is_positive(-t):
        raise ModelError(f"The time is 0 or more, not {text(t)}.")
    if not (isinstance(station, Markovian) and spec.servers == spec.room == S.Infinity):
        if not (spec.room.is_Integer or (isinstance(station, Markovian) and spec.servers == 1)):
            raise NoClosedFormError(
                "The size at a time needs unlimited servers, a capacity in numbers, or M/M/1."
            )
        return work.use(station.chain("time").distribution_at, t, start=0)
    u, law = (
        Symbol(spec.setting.including(t).unused("u", "v").name, positive=True),
        station.service_law(),
    )
    tail = Chance(Symbol(law._own_name or "S") > u)
    facts = station.facts.given(t > 0 if t != 0 else S.true)
    mean = spec.arrival * Integral(tail, (u, 0, t))
    words = (
        "An arrival of age {} is still there with probability {}. Thinning leaves a Poisson "
        "number, with the mean {}."
    )
    work.add(step(Sentence(words, u, tail, mean), theorem="the thinning of a Poisson process"))
    if law._own_name:
        raise NoClosedFormError(
            f"The size is Poisson with the mean {text(mean)}, which needs a concrete service law."
        )
    found = cases(lambda f: neat(spec.arrival * integral(law.sf(u), u, S.Zero, t, f), f), facts)
    values = [case.value for case in found]
    if len(found) == 2 and all(c.facts.is_nonnegative(x - c.value) for c in found for x in values):
        return Poisson(spec.arrival * Min(*(x / spec.arrival for x in values)))
    return Poisson(piecewise(found))
