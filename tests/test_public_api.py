"""The public names stay, and every computing method keeps the promises that all of them make."""

import doctest
import inspect
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import catalogue
import numpy as np
import pytest
import surface
from pytest import approx
from support import compiled
from sympy import Expr, MatrixBase
from sympy.core.function import AppliedUndef

import symq
from symq import (
    Distribution,
    Document,
    ModelError,
    NoClosedFormError,
    NotUniqueError,
    UnstableError,
    derive,
    evaluate,
)

HERE = Path(__file__).parent
CALLS = catalogue.calls()
each_call = pytest.mark.parametrize(
    "index", range(len(CALLS)), ids=list(map(catalogue.name_of, CALLS))
)


@cache
def working(index):
    method, arguments, keywords = CALLS[index]
    return derive(method, *arguments, **keywords)


def test_the_names_and_signatures_are_pinned():
    """A line may be added, or gain an optional argument. Programs rely on all the rest."""
    assert list(surface.lines()) == (HERE / "surface.txt").read_text("utf-8").splitlines()


@pytest.mark.parametrize("name", symq.__all__)
def test_a_public_name_has_an_example_and_its_methods_have_docstrings(name):
    item = getattr(symq, name)
    assert doctest.DocTestParser().get_examples(item.__doc__)
    methods = [getattr(item, x) for x in surface.members(item)] if inspect.isclass(item) else []
    assert not [x for x in methods if callable(x) and not inspect.getdoc(x)]


def test_the_catalogue_has_every_computing_method():
    items = [getattr(symq, name) for name in symq.__all__]
    items += [getattr(x, name) for x in items if inspect.isclass(x) for name in surface.members(x)]
    computing = {
        x.__qualname__ for x in items if hasattr(x, "recording") or hasattr(x, "recording_function")
    }
    assert not computing - set(map(catalogue.name_of, CALLS))


@each_call
def test_a_working_holds_and_its_result_pickles(index):
    found = working(index)
    assert found.steps
    # These only define unknown functions, so there is no solution to put in.
    defines = CALLS[index][0].__name__ in ("mean_field", "moment_equations")
    assert found.verify().holds is (None if defines else True), found.verify()
    assert repr(pickle.loads(pickle.dumps(found.result))) == repr(found.result)


def test_all_workings_compile_within_the_margins(tmp_path):
    assert "Overfull" not in compiled(
        Document(list(map(working, range(len(CALLS))))).latex(), tmp_path
    )


ORDINARY = {"lam": 0.5, "mu": 2, "nu": 3, "p": 0.25, "theta": 0.7, "K": 4}
POINTS = [
    ORDINARY,
    ORDINARY | {"lam": 2, "nu": 2, "p": 1, "K": 1},
    ORDINARY | {"nu": 2, "p": 0, "K": 2},
]
ARGUMENTS = {"t": 1.5, "s": 0.5, "u": 0.8, "z": 0.3, "n": 0, "i": 1}


def number(result, point):
    if hasattr(result, "vector"):
        with suppress(ModelError):
            result = result.vector()
    if hasattr(result, "variables") and len(result.variables) > 1:
        result = result.expectation(sum(result.variables))
    value = result.mean() if isinstance(result, Distribution) else result
    return np.array(evaluate(value, point | ARGUMENTS), complex)


@each_call
def test_a_formula_agrees_with_the_model_in_numbers(index):
    """Also at equal rates, load 1, probabilities 0 and 1 and capacity 1."""
    (method, arguments, keywords), found = CALLS[index], working(index)
    is_path = isinstance(found.result, Expr) and found.result.has(AppliedUndef)  # a martingale
    model = None if is_path else getattr(method, "__self__", None)
    for point in (
        POINTS
        if hasattr(model, "subs") and isinstance(found.result, Expr | MatrixBase | Distribution)
        else ()
    ):
        exact = {
            x: symq.parse(str(value))
            for name, value in point.items()
            for x in [getattr(symq.abc, name)]
        }
        try:
            again = number(
                getattr(model.subs(exact), method.__name__)(*arguments, **keywords), point
            )
        except (UnstableError, ModelError, NotUniqueError, NoClosedFormError):
            if point is ORDINARY:
                raise
            continue  # the model refuses these values, so the formula claims nothing
        # A probability of 0 removes a move, and a formula for the chain with it need not hold.
        if point["p"] or not isinstance(model, symq.DTMC):
            assert number(found.result, point) == approx(again), point


def test_workings_depend_neither_on_the_hash_seed_nor_on_the_order_of_calls():
    runs = [
        subprocess.run(
            [sys.executable, HERE / "catalogue.py", order],
            env=os.environ | {"PYTHONHASHSEED": seed},
            capture_output=True,
            check=True,
        )
        for seed, order in (("1", "forwards"), ("2", "backwards"))
    ]
    first, second = (run.stdout.decode().split("\n\n") for run in runs)
    assert first == second
