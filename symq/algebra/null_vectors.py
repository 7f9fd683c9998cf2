"""Which engine solves a sparse linear system over a polynomial ring."""

import time
from collections.abc import Mapping
from typing import Any

from flint import fmpz_mat

from symq.algebra.bounds import most_terms, refuse, shape_of
from symq.algebra.elimination import Elimination, Row, content
from symq.algebra.progress import Progress
from symq.algebra.ring import Poly, Ring

System = Mapping[int, Row]
# Work is counted in products of two terms.
_TRIVIAL, _BEFORE_REFUSAL = 16_000, 20_000_000
_MOST_MINORS, _LARGEST_DENSE, _LARGEST_PLAN = 12, 300, 6000


def null_vector(ring: Ring, equations: System, free: int) -> Row:
    """The solution, without a common factor, of ``sum(row[j] * x[j]) = 0`` for every row.

    Equation `i` is used to eliminate unknown `i`; `free` is the one unknown without an equation.
    This needs nonzero principal minors, which the M-matrices of Markov chains have. A system
    ``A x = b`` is solved by putting ``-b`` in the column `free` and dividing by ``x[free]``.

    Elimination removes common factors as it goes, so it wins where the answer is much smaller than
    the determinant. That is not known beforehand. So it runs first, for a part of what another
    engine would cost.
    """
    equations = {
        i: {j: x for j, x in row.items() if not x.is_zero()} for i, row in equations.items()
    }
    since, count = time.monotonic(), len(equations)
    if not ring.generators and 0 < count <= _LARGEST_PLAN:
        return by_numbers(ring, equations, free, since)
    elimination = Elimination(ring, equations, free, since)
    if found := elimination.within(_TRIVIAL):
        return found
    shape = shape_of(equations, free, len(ring.generators))
    if ring.generators and count <= _LARGEST_PLAN and shape.points * count <= most_terms():
        cost = (_plan(equations, free).operations * shape.points + 20_000 * count) * shape.primes
        # A product costs about 40 modular operations. A long trial is cut short, as it rarely wins.
        budget = min(cost / 40, 500_000 + cost / 2000)
        return elimination.within(budget) or by_interpolation(ring, equations, free, since)
    if shape.terms > most_terms():
        # The estimate may be far too high. Each generator makes a product and a gcd dearer.
        return elimination.within(3 * _BEFORE_REFUSAL / max(3, len(ring.generators))) or refuse(
            shape
        )
    if count <= _MOST_MINORS:
        return by_minors(ring, equations, free, since)
    return by_elimination(ring, equations, free, since, elimination)


def by_elimination(
    ring: Ring, equations: System, free: int, since: float = 0, begun: Elimination | None = None
) -> Row:
    found = (begun or Elimination(ring, equations, free, since)).within(float("inf"))
    assert found is not None
    return found


def _plan(equations: System, free: int) -> Any:
    from symq.algebra.modular import Plan  # which brings NumPy

    return Plan(equations, free)


def by_interpolation(ring: Ring, equations: System, free: int, since: float = 0) -> Row:
    from symq.algebra import modular

    plan, shape = _plan(equations, free), shape_of(equations, free, len(ring.generators))
    for tries, candidate in enumerate(modular.by_interpolation(plan, ring, shape, since)):
        found = dict(zip(plan.unknowns, candidate, strict=True))
        residuals = (
            sum((x * found[j] for j, x in row.items()), ring.zero) for row in equations.values()
        )
        if not found[free].is_zero() and all(x.is_zero() for x in residuals):
            return _primitive(found)
        if tries > 8:
            break
    raise ArithmeticError("Interpolation did not give a solution. Please report this.")


def by_minors(ring: Ring, equations: System, free: int, since: float = 0) -> Row:
    """Laplace's expansion, row by row. It divides nothing, which pays with many symbols."""
    unknowns, minors = [*equations, free], {0: ring.one}
    with Progress("Expanding determinants", 2 ** len(unknowns), since) as progress:
        for row in equations.values():
            larger: dict[int, Poly] = {}
            for columns, minor in minors.items():
                for place, j in enumerate(unknowns):
                    if j in row and not columns >> place & 1:
                        term = minor * (-row[j] if (columns >> place).bit_count() % 2 else row[j])
                        key = columns | 1 << place
                        larger[key] = larger[key] + term if key in larger else term
                progress.advance()
            minors = larger
    everything = 2 ** len(unknowns) - 1
    return _primitive(
        {
            j: minors.get(everything - (1 << place), ring.zero) * (-1) ** place
            for place, j in enumerate(unknowns)
        }
    )


def by_numbers(ring: Ring, equations: System, free: int, since: float = 0) -> Row:
    """FLINT's dense solver, unless the system is large and stays sparse."""
    count, constant = len(equations), ring.context.constant
    if count > _LARGEST_DENSE and (plan := _plan(equations, free)).operations < count**3 / 100:
        from symq.algebra.modular import in_integers

        return _primitive(
            dict(zip(plan.unknowns, map(constant, in_integers(plan, since)), strict=True))
        )
    place = {unknown: index for index, unknown in enumerate(equations)}
    matrix, right = fmpz_mat(count, count), fmpz_mat(count, 1)
    for i, row in equations.items():
        for j, entry in row.items():
            if j == free:
                right[place[i], 0] = -entry.leading_coefficient()
            else:
                matrix[place[i], place[j]] = entry.leading_coefficient()
    tops, bottom = matrix.solve(right).numer_denom()  # type: ignore[attr-defined]
    return {free: constant(bottom)} | {j: constant(tops[index, 0]) for j, index in place.items()}


def _primitive(solution: Row) -> Row:
    divisor = content(solution.values())
    return solution if divisor.is_one() else {j: x / divisor for j, x in solution.items()}
