"""Comparisons that rest on SymPy's own evaluation and on TeX, not on symq."""

import os
import shutil
import subprocess

import pytest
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


def need_tex():
    if not shutil.which("pdflatex") and not os.environ.get("CI"):
        pytest.skip("TeX is not installed")


def compiled(source, folder):
    """The log of a run of TeX without errors."""
    need_tex()
    (folder / "a.tex").write_text(source, "utf-8")
    command = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "a.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True)
    log = run.stdout.decode(errors="replace")
    assert run.returncode == 0, log[-2000:]
    return log
