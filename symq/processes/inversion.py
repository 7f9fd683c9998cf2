"""From a Laplace transform back to a function of time, with the working."""

from collections.abc import Iterator

from sympy import Expr, Lambda, Symbol
from sympy.core.function import AppliedUndef

from symq.algebra.cases import BRANCHING, resolved
from symq.algebra.defined import InverseAt
from symq.algebra.facts import Facts
from symq.algebra.inversion import Rational
from symq.algebra.laplace import original
from symq.algebra.merging import in_cases
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.transforms import generic_note
from symq.errors import NoClosedFormError


def in_time(transform: Expr, s: Symbol, t: Expr, facts: Facts) -> Expr:
    """The exact inverse without its impulses; failing that, a number if all are numbers."""
    try:
        return in_cases(lambda known: original(resolved(transform, known), s, known).at(t), facts)
    except NoClosedFormError:
        if transform.free_symbols - {s} or t.free_symbols or transform.has(AppliedUndef) or t == 0:
            raise
    value = InverseAt(Lambda(s, transform), t)
    value.evalf(12)  # refuses now if it cannot be evaluated
    return value


def inverted(work: Work, name: Expr, transform: Expr, s: Symbol, t: Expr, facts: Facts) -> Expr:
    """`in_time`, as the value of `name`."""
    result = work.known[name] = in_time(transform, s, t, facts)

    def steps() -> Iterator[Step]:
        rational = None if transform.has(*BRANCHING) else Rational.of(transform, s, facts)
        if rational and (split := rational.partial_fractions()) is not None and split.is_Add:
            yield step("In partial fractions,", equal(rational.expr(), split))
        yield step("Inverting gives", equal(name, result))
        yield from generic_note(result, facts)

    work.add(steps)
    return result
