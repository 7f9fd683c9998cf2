"""Derived answers, each rewritten into equal forms and mutated into unequal ones.

SymPy alone decides whether a mutation differs, at admissible points that are listed here.
"""

import random
from functools import cache

import sympy
from sympy import Add, Mul, Piecewise, Pow, Sum, factorial, gamma, oo

from symq import (
    CTMC,
    DTMC,
    Deterministic,
    Erlang,
    General,
    NegativeBinomial,
    Network,
    Queue,
    Station,
    Uniform,
    arrivals_during,
    derive,
    latex,
)
from symq.abc import K, alpha, lam, mu, n, nu, p, q, s, t, z
from symq.notation.display import text

NAMES = "lambda mu nu alpha p q s t z n c K N E[S] E[S^2]".split()
POINTS = [
    "2/3 17/7 23/5 3/8 2/7 3/5 5/4 7/9 3/7 2 3 5 4 3/10 7/11".split(),
    "9/10 13/3 19/6 5/7 1/9 4/7 1/3 8/5 5/6 3 2 7 6 4/9 5/3".split(),
]
RING = Network([Station(mu), Station(nu)], visits=[1, 1], population=3)
LOOP = Network([Station(mu), Station(nu)], {(0, 1): p, (1, 0): 1}, arrivals={0: lam})
MACHINE = CTMC({(0, 1): lam, (1, 0): mu, (1, 2): alpha, (2, 0): nu})
WEATHER = DTMC([[1 - p, p], [q, 1 - q]])
SERVED = Queue(arrival=lam, service=General("S"))


def calls():
    for name in ("M/M/1", "M/M/1/K", "M/M/2", "M/M/oo"):
        size = Queue(name).system_size()
        yield from [(size.mean,), (size.pmf, n), (size.pgf, z), (size.pmf, 0)]
    for service in (Erlang(2, nu), Deterministic(alpha), Uniform(0, alpha)):
        wait = Queue(arrival=lam, service=service).waiting_time()
        yield from [(wait.mean,), (wait.lst, s), (wait.variance,)]
    yield from [(Queue(name).blocking_probability,) for name in ("M/M/c/c", "M/M/1/K", "M/M/2/4")]
    many, one = Queue("M/M/c"), Queue("M/M/1")
    yield from [(many.delay_probability,), (many.waiting_time().mean,), (many.system_size().pmf, n)]
    yield from [(one.busy_period().pdf, t), (one.busy_period().lst, s), (one.waiting_time().sf, t)]
    yield from [(SERVED.waiting_time().mean,), (SERVED.waiting_time().lst, s)]
    yield from [(SERVED.system_size().mean,), (arrivals_during(General("S"), lam).variance,)]
    yield from [(Queue("E2/M/1").system_size().mean,), (NegativeBinomial(K, p).pmf, n)]
    yield from [(RING.throughput,), (RING.system_size(0).mean,), (LOOP.sojourn_time().mean,)]
    yield from [
        (MACHINE.stationary_distribution().pmf, 2),
        (MACHINE.hitting_time(2, start=0).mean,),
    ]
    yield from [(WEATHER.transition_probability, 0, 1, n), (Erlang(K, nu).pdf, t)]
    yield (CTMC({(0, 1): lam, (1, 0): mu}).transition_probability, 0, 0, t)
    yield (CTMC.birth_death(lam / (n + 1), mu, n, oo).stationary_distribution().pmf, n)


def equal_forms(working):
    right = working.result
    x = min(right.free_symbols, key=str)
    forms = [right, sympy.together(right), right.replace(factorial, lambda k: gamma(k + 1))]
    if not right.has(Sum, Piecewise):
        forms += [sympy.expand(right), sympy.factor(right)]
    forms.append(right.xreplace({x: (x**2 + x) / (x + 1)}))
    yield from forms
    yield from (
        latex(forms[1]),
        text(forms[-1]),
        f"$W = {latex(right, where=working.definitions)}$.",
    )
    yield f"({text(right)})*(1 + {text(x)}) - {text(x)}*({text(right)})"


def mutants(right, generator):
    symbols = sorted(right.free_symbols, key=str)
    x = generator.choice(symbols)
    yield from (2 * right, 1 - right, right * (1 + x / 10**12), right.xreplace({x: x + 1}))
    if len(symbols) > 1:
        a, b = generator.sample(symbols, 2)
        yield right.xreplace({a: b, b: a}) if a.is_integer == b.is_integer else right * a / b
    nodes = [e for e in sympy.preorder_traversal(right) if isinstance(e, Add | Mul | Pow)]
    for node in generator.sample(nodes, min(7, len(nodes))):
        part = generator.choice(node.args)
        changed = node - 2 * part if node.is_Add else node * (node.base if node.is_Pow else 2)
        yield right.xreplace({node: changed})


def value(expr, point):
    expr = expr.replace(sympy.Function("S*"), lambda x: (1 + x / 7) ** -2)
    numbers = dict(zip(NAMES, map(sympy.Rational, point), strict=True))
    return expr.subs({x: numbers[x.name] for x in expr.free_symbols}).doit().evalf(40)


def differs(mutant, right):
    gaps = (value(mutant, point) - value(right, point) for point in POINTS)
    return any(gap.is_real and gap.is_finite and abs(gap) > 1e-25 for gap in gaps)


@cache
def workings():
    return [derive(*call) for call in calls()]


def verdicts_due():
    """Each answer with its working, and whether it is right."""
    generator = random.Random(0)
    for working in workings():
        yield from ((form, working, True) for form in equal_forms(working))
        for i, mutant in enumerate(mutants(working.result, generator)):
            if differs(mutant, working.result):
                yield (mutant, latex(mutant), text(mutant))[i % 3], working, False
