"""Every engine for linear systems gives the same answers, and long work behaves."""

import io
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import oracle
import parametric
import pytest
from parametric import lam, mu, nu
from pytest import approx
from sympy import Add, Basic, Mul, Rational, Symbol, exp, sqrt, symbols

from symq import CTMC, TooLargeError, evaluate, subs
from symq.algebra import modular, null_vectors, progress
from symq.algebra.monomials import product_solution
from symq.algebra.ring import Ring

ENGINES = [
    null_vectors.by_elimination,
    null_vectors.by_interpolation,
    null_vectors.by_minors,
    null_vectors.null_vector,
]


def random_rates(seed):
    draw = random.Random(seed)
    size, choices = (
        draw.randint(2, 8),
        [lam, mu, 2 * nu, lam + 1, lam * mu, 7, 10**12 * mu, 1 - lam],
    )
    pairs = [(i, (i + 1) % size) for i in range(size)] + [
        tuple(draw.sample(range(size), 2)) for _ in range(size)
    ]
    return {pair: draw.choice(choices[: 3 + seed % 6]) for pair in pairs}


EXAMPLES = {
    "two states": {(0, 1): lam, (1, 0): mu},
    "one symbol": {(0, 1): lam, (1, 2): 2 * lam, (2, 0): 3 * lam},
    "functions": {(0, 1): exp(-lam), (1, 2): sqrt(mu), (2, 0): mu, (1, 0): 1},
    "tandem": parametric.tandem(2),
    "shortest": parametric.shortest(2),
    "priority": parametric.priority(2),
    "erlang": parametric.erlang(2),
    "ring": parametric.ring(2),
    "complete": parametric.complete(3),
    **{f"random {seed}": random_rates(seed) for seed in range(18)},
}


def system(rates, *, passage=False):
    """The balance equations, or those of the mean time to the first state."""
    place = {x: i for i, x in enumerate(dict.fromkeys(x for pair in rates for x in pair))}
    rates = {(place[a], place[b]): Rational(1) * x for (a, b), x in rates.items()}
    ring, rows = Ring(rates.values()), {i: {} for i in place.values()}
    for (i, j), rate in zip(rates, ring.over_one_denominator(rates.values())[0], strict=True):
        rows[i][i] = rows[i].get(i, 0) - rate
        rows[i if passage else j][j if passage else i] = rate
    if passage:
        rows = {i: row | {0: ring.one} for i, row in rows.items()}
    return ring, {i: row for i, row in rows.items() if i}


@pytest.mark.parametrize("passage", [False, True])
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_engines_agree_with_each_other_and_with_floats(name, passage):
    ring, rows = system(EXAMPLES[name], passage=passage)
    first, *others = (engine(ring, rows, 0) for engine in ENGINES)
    for found in others:
        assert found in (first, {j: -x for j, x in first.items()})
    point = [3 + 2 * i for i in range(len(ring.generators))]
    matrix = np.array(
        [
            [float(row[j](*point)) if j in row else 0 for j in range(len(rows) + 1)]
            for row in rows.values()
        ]
    )
    values = np.array([float(first[j](*point)) for j in range(len(rows) + 1)])
    assert values[0] != 0
    assert (abs(matrix @ values) <= 1e-12 * (abs(matrix) @ abs(values))).all()


@pytest.mark.parametrize("name", EXAMPLES)
def test_both_engines_for_numbers_agree(name):
    rates = {
        pair: (Rational(1) * x)
        .xreplace({exp(-lam): Rational(5)})
        .subs(dict.fromkeys(symbols("lam mu nu kappa", positive=True), 4))
        for pair, x in EXAMPLES[name].items()
    }
    ring, rows = system({pair: x if x.is_number else sum(pair) for pair, x in rates.items()})
    plan, dense = modular.Plan(rows, 0), null_vectors.by_numbers(ring, rows, 0)
    found = dict(zip(plan.unknowns, modular.in_integers(plan, 0), strict=True))
    assert found[0] != 0
    assert all(dense[j] * found[0] == dense[0] * x for j, x in found.items())


def test_a_product_form_is_found_only_where_there_is_one():
    share = Symbol("p", positive=True)
    branching = {
        (x, y): rate * (3 if rate == mu else 1 - share if rate == nu else 1)
        for (x, y), rate in parametric.ring(3).items()
    }
    ring, rows = system(branching)
    exact = null_vectors.by_elimination(ring, rows, 0)
    assert product_solution(ring, rows, 0) in (exact, {j: -x for j, x in exact.items()})
    assert product_solution(*system(parametric.tandem(3)), 0) is None


@pytest.mark.parametrize(
    "rates",
    [
        parametric.tandem(6),
        parametric.ring(8),
        parametric.complete(6),
        parametric.rational_tandem(20),
    ],
    ids=range(4),
)
def test_large_chains_agree_with_floats(rates):
    chain, point = (
        CTMC(rates),
        {
            x: Rational(3 + i % 7, 4)
            for i, x in enumerate(sorted(Add(*rates.values()).free_symbols, key=str))
        },
    )
    place, numbers = {x: i for i, x in enumerate(chain.states)}, np.zeros((len(chain.states),) * 2)
    for (a, b), rate in rates.items():
        numbers[place[a], place[b]] = rate.subs(point)
    numbers -= np.diag(numbers.sum(axis=1))
    law, expected = chain.stationary_distribution(), oracle.stationary(numbers)
    assert evaluate(law[chain.states[1]], point) == approx(expected[1])
    assert subs(law.probability(set(chain.states[:4])), point) == law.subs(point).probability(
        set(chain.states[:4])
    )
    if len(place) < 50:
        mean = chain.hitting_time(chain.states[-1], start=chain.states[0]).mean()
        assert evaluate(mean, point) == approx(-np.linalg.inv(numbers[:-1, :-1])[0].sum())


@pytest.mark.parametrize("seed", range(10))
def test_assembled_polynomials_are_those_that_sympy_builds(seed):
    draw = random.Random(seed)
    names = [
        Symbol("b"),
        Symbol("a", positive=True),
        Symbol("x10"),
        Symbol("x2", integer=True),
        *symbols("y:9"),
    ]
    terms = (
        Mul(
            draw.choice([1, 1, -1, 2, -7, 10**30]),
            *(x ** draw.choice([1, 1, 2, 11]) for x in draw.sample(names, draw.randint(0, 3))),
        )
        for _ in range(60)
    )
    ring = Ring([expr := Add(*terms)])
    built = ring.expr(ring.quotient(expr)[0])
    assert Basic.compare(built, expr) == 0
    assert (built, hash(built)) == (expr, hash(expr))


def test_an_answer_that_cannot_fit_is_refused_in_little_memory():
    code = (
        "import resource, parametric, symq\n"
        "resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))\n"
        "symq.CTMC(parametric.complete(12)).stationary_distribution()"
    )
    code = code if sys.platform == "linux" else "import parametric, symq\n" + code.splitlines()[-1]
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=Path(__file__).parent, capture_output=True, text=True
    )
    assert "TooLargeError: The solution may have about" in done.stderr
    assert "the limit is 20,000,000" in done.stderr


def test_the_limit_on_terms_can_be_set(monkeypatch):
    monkeypatch.setenv("SYMQ_MAX_TERMS", "1000")
    with pytest.raises(TooLargeError, match=r"limit is 1,000.*SYMQ_MAX_TERMS"):
        CTMC(parametric.complete(7)).stationary_distribution()


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("screen", [Terminal, io.StringIO])
def test_progress_shows_in_a_terminal_and_not_in_a_pipe(screen, monkeypatch):
    monkeypatch.setattr(sys, "stderr", output := screen())
    CTMC(parametric.tandem(2)).stationary_distribution()
    assert not output.getvalue()
    monkeypatch.setattr(progress, "PATIENCE", -1)
    CTMC(parametric.tandem(5)).stationary_distribution()
    assert ("Solving modulo primes" in output.getvalue()) == (screen is Terminal)
    assert screen is Terminal or not output.getvalue()


@pytest.mark.parametrize("after", [0, 5, 40])
def test_an_interrupted_chain_stays_usable(after, monkeypatch):
    chain, calls = CTMC(parametric.tandem(5)), iter(range(after))

    def interrupt(*_):
        if next(calls, None) is None:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(progress.Progress, "advance", interrupt)
        chain.stationary_distribution()[0, 0]
    assert (
        chain.stationary_distribution()[0, 0]
        == CTMC(parametric.tandem(5)).stationary_distribution()[0, 0]
    )
