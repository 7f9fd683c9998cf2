"""Chains with a symbol for each rate, as plain dicts. The benchmark and the tests share them."""

from itertools import permutations, product

from sympy import Rational, Symbol, symbols

lam, mu, nu, kappa = symbols("lam mu nu kappa", positive=True)


def _moves(states, moves):
    inside = set(states)
    return {(x, y): rate for x in states for y, rate in moves(*x) if y in inside}


def _grid(size):
    return list(product(range(size + 1), repeat=2))


def tandem(size, rates=(lam, mu, nu)):
    """Two stations in series. The first stops while the second is full."""
    return _moves(
        _grid(size), lambda a, b: zip([(a + 1, b), (a - 1, b + 1), (a, b - 1)], rates, strict=True)
    )


def rational_tandem(size):
    return tandem(size, (Rational(1), Rational(3, 2), Rational(4, 3)))


def shortest(size):
    """Join the shorter of two queues; the first wins a tie."""
    return _moves(
        _grid(size),
        lambda a, b: [
            ((a + 1, b) if a <= b else (a, b + 1), lam),
            ((a - 1, b), mu),
            ((a, b - 1), nu),
        ],
    )


def priority(size):
    """Two classes share the places, and the first preempts the second."""
    return _moves(
        [x for x in _grid(size) if sum(x) <= size],
        lambda a, b: [
            ((a + 1, b), lam),
            ((a, b + 1), kappa),
            ((a - 1, b), mu) if a else ((a, b - 1), nu),
        ],
    )


def erlang(size):
    """M/E4/1/K, by the number of stages that are left."""
    return _moves([(k,) for k in range(4 * size + 1)], lambda k: [((k + 4,), lam), ((k - 1,), mu)])


def ring(jobs):
    """Four stations in a closed ring."""

    def moves(*state):
        for i, rate in enumerate((lam, mu, nu, kappa)):
            yield tuple(x - (j == i) + (j == (i + 1) % 4) for j, x in enumerate(state)), rate

    return _moves(
        [(*x, jobs - sum(x)) for x in product(range(jobs + 1), repeat=3) if sum(x) <= jobs], moves
    )


def complete(size):
    return {(i, j): Symbol(f"q{i}x{j}", positive=True) for i, j in permutations(range(size), 2)}


def line(size):
    """A birth-death chain."""
    return _moves([(k,) for k in range(size)], lambda k: [((k + 1,), lam), ((k - 1,), mu)])
