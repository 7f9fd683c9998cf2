"""Numbers obtained another way. Nothing here uses symq."""

import mpmath
import numpy as np
from scipy.linalg import expm
from scipy.sparse import csc_array
from scipy.sparse.linalg import spsolve


def generator(size, rate):
    """The generator with `rate(i, j)` off the diagonal."""
    q = np.array([[rate(i, j) if i != j else 0 for j in range(size)] for i in range(size)], float)
    return q - np.diag(q.sum(axis=1))


def stationary(q):
    """The solution of pi Q = 0 that sums to one."""
    system = np.vstack([np.asarray(q, float).T[:-1], np.ones(len(q))])
    return np.linalg.solve(system, np.eye(len(q))[-1])


def birth_death(birth, death, top):
    """The stationary law on 0..top."""
    rates = {1: birth, -1: death}
    return stationary(generator(top + 1, lambda i, j: rates[j - i](i) if j - i in rates else 0))


def queue(lam, mu, servers, capacity, population=None):
    """The usual measures of a Markovian queue, from its stationary law alone."""
    top = min(capacity, population or capacity)
    n = np.arange(top + 1)
    attempts = lam * (population - n) if population else np.full(top + 1, float(lam))
    pi = birth_death(lambda i: attempts[i], lambda i: min(i, servers) * mu, top)
    found = attempts * pi / (attempts @ pi)
    throughput = attempts[:-1] @ pi[:-1]
    waiting = np.maximum(n - servers, 0) @ pi
    return {
        "probability of an empty system": pi[0],
        "blocking probability": found[-1],
        "delay probability": found[servers:-1].sum(),
        "throughput": throughput,
        "utilization": throughput / (servers * mu),
        "mean queue size": waiting,
        "mean system size": n @ pi,
        "mean waiting time": waiting / throughput,
        "mean sojourn time": n @ pi / throughput,
    }


def reach(q):
    """Whether j can be reached from i."""
    return np.linalg.matrix_power((np.asarray(q) > 0) | np.eye(len(q), dtype=bool), len(q))


def stopped(q, states):
    """The generator in which these states are absorbing."""
    q = np.array(q, float)
    q[list(states)] = 0
    return q


def at_time(q, t, discrete):
    """P(t); in discrete time, q is P - I."""
    return np.linalg.matrix_power(q + np.eye(len(q)), t) if discrete else expm(q * t)


def eventually(q):
    """The long-run average of P(t), as the limit of the powers of a lazy chain."""
    lazy = np.eye(len(q)) + q / (2 * abs(q).max() + 1)
    for _ in range(40):
        lazy = lazy @ lazy
        lazy /= lazy.sum(axis=1, keepdims=True)
    return lazy


def explored(start, moves):
    """The reachable states and their stationary law; `moves(state)` gives (state, rate) pairs."""
    states, places, entries = [start], {start: 0}, []
    for i, state in enumerate(states):
        for target, rate in moves(state):
            if rate and places.setdefault(target, len(states)) == len(states):
                states.append(target)
            entries += [(i, places[target], rate), (i, i, -rate)] if rate else []
    rows, columns, rates = zip(*entries, strict=True)
    q = csc_array((rates, (columns, rows)), shape=(len(states),) * 2, dtype=float)
    weights = np.append(1, spsolve(q[1:, 1:], -q[1:, [0]].toarray().ravel()))
    return dict(zip(states, weights / weights.sum(), strict=True))


def marginal(law, f, size):
    """The probabilities that f is 0, 1, ..., size - 1."""
    return np.array([sum(p for x, p in law.items() if f(x) == k) for k in range(size)])


def inverse_laplace(transform, t):
    return float(mpmath.invertlaplace(transform, t, method="dehoog"))
