"""Erlang's loss and delay formulas, and what connects them."""

from typing import Any, NamedTuple

from sympy import Eq, Expr, IndexedBase, S, erf, exp, pi, sqrt

from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work, derivable_function
from symq.notation.display import Sentence
from symq.notation.inputs import Vocabulary
from symq.queues.queue import Queue


def _loss_system(servers: Any, load: Any) -> Queue:
    return Queue(arrival=load, service=1, servers=servers, capacity=servers)


@derivable_function
def erlang_b(work: Work, servers: Any, load: Any) -> Expr:
    """The share of arrivals that are lost with these `servers`, no waiting room, and this `load`.

    >>> erlang_b(2, 1)
    1/5
    """
    return S.One if servers == 0 else work.use(_loss_system(servers, load).blocking_probability)


@derivable_function
def erlang_c(work: Work, servers: Any, load: Any) -> Expr:
    """The share of arrivals that wait with these `servers`, unlimited room, and this `load`.

    >>> erlang_c(2, 1)
    1/3
    """
    return work.use(Queue(arrival=load, service=1, servers=servers).delay_probability)


@derivable_function
def erlang_identities(work: Work, servers: Any = "c", load: Any = "a") -> list[Eq]:
    """The recursion of Erlang B in the number of servers, and Erlang C in terms of it.

    >>> erlang_identities()[0]
    Eq(B[c], a*B[c - 1]/(a*B[c - 1] + c))
    """
    spec = _loss_system(servers, load)._spec
    c, a, lost, waits = spec.servers, spec.arrival, IndexedBase("B"), IndexedBase("C")
    formula = erlang_b(c, a)
    work.assume(spec.setting.facts.given(a < c))
    work.known |= {lost[c]: formula, waits[c]: erlang_c(c, a)}
    work.known[lost[c - 1]] = formula.xreplace({c: c - 1}) if c.is_Symbol else erlang_b(c - 1, a)
    recursion = equal(lost[c], a * lost[c - 1] / (c + a * lost[c - 1]))
    relation = equal(waits[c], c * lost[c] / (c - a + a * lost[c]))
    work.add(step("Erlang B is the last weight over the sum of all:", equal(lost[c], formula)))
    split = equal(1 / lost[c], 1 + c / (a * lost[c - 1]))
    work.add(step("Splitting off the last term of that sum gives", [*split, *recursion]))
    tail = equal(1 / waits[c], 1 + (1 - a / c) * (1 / lost[c] - 1))
    words = "With a waiting room the last weight becomes a geometric series with the ratio {}:"
    work.add(step(Sentence(words, a / c), [*tail, *relation]))
    return [record.equation for record in (*recursion, *relation)]


class HalfinWhitt(NamedTuple):
    scaled_blocking: Expr
    delay: Expr


@derivable_function
def halfin_whitt(work: Work, beta: Any = "beta") -> HalfinWhitt:
    """The limits of ``sqrt(a) * erlang_b`` and of `erlang_c`, for ``a + beta * sqrt(a)`` servers.

    >>> halfin_whitt(1).delay.evalf(4)
    0.2234
    """
    b = Vocabulary().expression(beta, "beta")
    blocking = (exp(-(b**2) / 2) / sqrt(2 * pi)) / ((1 + erf(b / sqrt(2))) / 2)
    delay = S.One if b.is_nonpositive else 1 / (1 + b / blocking)
    words = (
        "Erlang B is the pmf over the cdf, at c, of a Poisson law with the mean a, which is nearly "
        "normal. So the root of a, times Erlang B, tends to the density over the cdf at {}: {}."
    )
    work.add(step(Sentence(words, b, blocking), theorem="the local central limit theorem"))
    words = (
        "In the relation between the two formulas, 1 - a/c is nearly {} over the root of a. So "
        "Erlang C tends to {}."
    )
    work.add(step(Sentence(words, b, delay)))
    return HalfinWhitt(blocking, delay)
