"""Numbers obtained another way. Nothing here uses symq."""

import numpy as np
from scipy.linalg import expm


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
