"""Comparisons that rest on SymPy's own evaluation, not on symq's."""

import sympy
from hypothesis import settings
from pytest import approx

seeded = settings(derandomize=True, deadline=None, max_examples=25, database=None)


def number(expr, **values):
    """The value of `expr` at a point, given by the names of its symbols (`lam` for lambda)."""
    expr = sympy.sympify(expr, strict=True)
    point = {x: sympy.nsimplify(values[x.name.replace("lambda", "lam")]) for x in expr.free_symbols}
    value = complex(expr.subs(point).doit().evalf(25))
    assert abs(value.imag) <= 1e-12 * (1 + abs(value.real))
    return value.real


def assert_same(found, expected, *points):
    """Both agree at each point. Without points, their difference must simplify to 0."""
    if not points:
        assert sympy.simplify(found - expected) == 0, (found, expected)
    for point in points:
        assert number(found, **point) == approx(number(expected, **point), rel=1e-11, abs=1e-14)
