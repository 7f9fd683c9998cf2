"""Small linear systems of any shape, reduced exactly, with a bound on the work."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from flint import acb
from sympy import Expr, S

from symq.algebra.elimination import Row, content, without
from symq.algebra.ring import Poly, Ring, common_denominator
from symq.errors import NoClosedFormError

_MOST_TERMS = 3000


def rows_of(ring: Ring, equations: Iterable[Mapping[int, Expr]]) -> list[Row]:
    """The equations without their denominators and common factors."""
    rows = []
    for equation in equations:
        tops, _ = ring.over_one_denominator(equation.values())
        if row := {j: x for j, x in zip(equation, tops, strict=True) if not x.is_zero()}:
            divisor = content(row.values())
            rows.append({j: x / divisor for j, x in row.items()})
    return rows


def reduced(rows: Iterable[Row], unknowns: Collection[int]) -> dict[int, Row]:
    """For as many of the unknowns as can be, a row in which it is the only one of those."""
    pending, found = list(rows), dict[int, Row]()
    while choices := [
        (len(x) * len(row), i, j)
        for i, row in enumerate(pending)
        for j, x in row.items()
        if j in unknowns
    ]:
        _, i, j = min(choices)
        pivot = pending.pop(i)
        if max(map(len, pivot.values())) > _MOST_TERMS:
            raise NoClosedFormError(
                f"The formulas grow past {_MOST_TERMS:,} terms. Give some parameters values."
            )
        pending = [without(row, pivot, j) if j in row else row for row in pending]
        found = {k: without(row, pivot, j) if j in row else row for k, row in found.items()}
        found[j] = pivot
    return found


def kernel(ring: Ring, rows: Iterable[Row], count: int) -> list[Poly]:
    """The solution of homogeneous equations in `count` unknowns, if it is one up to a factor."""
    found = reduced(rows, range(count))
    if len(found) != count - 1:
        raise NoClosedFormError("The equations do not determine the unknown constants.")
    (free,) = set(range(count)) - found.keys()
    ratios = [
        (-found[j].get(free, ring.zero), found[j][j]) if j != free else (ring.one, ring.one)
        for j in range(count)
    ]
    tops, _ = common_denominator(ratios, ring.one)
    divisor = content(tops)
    return [x / divisor for x in tops]


def linear_solution(equations: Sequence[Expr], unknowns: Sequence[Expr]) -> dict[Expr, Expr]:
    """The one solution, for expressions that are linear in the unknowns and must vanish."""
    zero = dict.fromkeys(unknowns, S.Zero)
    parts = [dict(enumerate([*map(x.diff, unknowns), x.xreplace(zero)])) for x in equations]
    ring = Ring(x for row in parts for x in row.values())
    *tops, bottom = kernel(ring, rows_of(ring, parts), len(unknowns) + 1)
    return {x: ring.expr(top) / ring.expr(bottom) for x, top in zip(unknowns, tops, strict=True)}


def value_at(poly: Poly, point: Sequence[acb]) -> acb:
    total = acb(0)
    for powers, number in poly.terms():
        term = acb(number)
        for x, power in zip(point, powers, strict=True):
            term *= x ** int(power) if power else 1
        total += term
    return total


def independent(rows: Iterable[Row], point: Sequence[acb]) -> list[Row]:
    """The shortest rows that span the others at a point, at which roots have their values."""
    chosen, basis = [], dict[int, dict[int, acb]]()
    for row in sorted(rows, key=lambda row: sum(map(len, row.values()))):
        rest = {j: value_at(x, point) for j, x in row.items()}
        for j, other in basis.items():
            if (factor := rest.pop(j, None)) is not None:
                rest |= {k: rest.get(k, acb(0)) - factor * x for k, x in other.items()}
        if clear := [j for j, x in rest.items() if not x.contains(acb(0))]:
            pivot = rest.pop(j := max(clear, key=lambda j: abs(rest[j]).mid()))
            basis[j] = {k: x / pivot for k, x in rest.items()}
            chosen.append(row)
    return chosen
