"""From a Laplace transform back to a function of time, with the working."""

from collections.abc import Iterator

import mpmath
from sympy import Dummy, Expr, Float, Integral, Lambda, S, Symbol, Tuple
from sympy.core.function import AppliedUndef

from symq.algebra.cases import BRANCHING, resolved
from symq.algebra.defined import InverseAt
from symq.algebra.facts import Facts
from symq.algebra.inversion import Rational
from symq.algebra.laplace import original
from symq.algebra.merging import in_cases
from symq.algebra.numeric import compiled
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.transforms import generic_note
from symq.errors import NoClosedFormError


def in_time(transform: Expr, s: Symbol, t: Expr, facts: Facts) -> Expr:
    """The exact inverse without its impulses; failing that, a number if all are numbers."""
    try:
        return in_cases(lambda known: original(resolved(transform, known), s, known).at(t), facts)
    except NoClosedFormError:
        if (
            transform.free_symbols - {s}
            or t.free_symbols
            or transform.has(AppliedUndef, Integral)
            or t == 0
        ):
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


def on_a_grid(first: Distribution, gap: Distribution, t: Expr) -> Expr:
    """The renewal function by the trapezoidal rule, with the digits that have settled."""
    import numpy

    x = Dummy(positive=True)
    cdfs = Tuple(first.cdf(x), gap.cdf(x))
    if cdfs.free_symbols - {x} or not t.is_number or cdfs.has(Integral) or gap._has_atoms():
        raise NoClosedFormError("The transform of these gaps has no closed form.")
    times = numpy.linspace(0, float(t), 4097)
    at_times = (compiled(cdf, mpmath.mp) for cdf in cdfs)
    delays, gaps = (numpy.array([0, *(float(f({x: y})) for y in times[1:])]) for f in at_times)

    def value(stride: int) -> float:
        masses, found = numpy.diff(gaps[::stride], append=gaps[-1]), delays[::stride].copy()
        weights = (masses[1:] + masses[:-1]) / 2
        for i in range(1, len(found)):
            found[i] = (found[i] + weights[: i - 1] @ found[i - 1 : 0 : -1]) / (1 - masses[0] / 2)
        return float(found[-1])

    coarse, middle, fine = map(value, (4, 2, 1))
    best, other = (4 * fine - middle) / 3, (4 * middle - coarse) / 3
    if (error := abs(best - other) + 1e-10 * best) > 1e-4 * best:
        raise NoClosedFormError("The renewal equation does not settle on a grid at this time.")
    return Float(best, int(-numpy.log10(error / best))) if best else S.Zero
