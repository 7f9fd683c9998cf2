"""Processes in time: Poisson, renewal, semi-Markov and Markovian arrivals, and epidemics."""
