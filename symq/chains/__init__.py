"""Markov chains in discrete and continuous time: their models, equations and solvers."""
