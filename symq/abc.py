"""Ready-made symbols, with the assumptions that their usual roles carry.

>>> from symq.abc import c, lam
>>> lam.name, lam.is_positive, c.is_integer
('lambda', True, True)
"""

from sympy import Symbol, symbols

__all__ = [
    *("lam", "mu", "nu", "rho", "alpha", "beta", "gamma", "theta", "p", "q", "s"),
    *("t", "z", "n", "m", "i", "j", "k", "c", "K", "N"),
]

lam, mu, nu, rho = symbols("lambda mu nu rho", positive=True)
alpha, beta, gamma, theta = symbols("alpha beta gamma theta", positive=True)
p, q, s = symbols("p q s", positive=True)
t = Symbol("t", nonnegative=True)
z = Symbol("z")
n, m, i, j, k = symbols("n m i j k", integer=True, nonnegative=True)
c, K, N = symbols("c K N", integer=True, positive=True)
