"""Names that an answer uses and its exercise does not, and what books mean by them."""

from collections.abc import Iterator
from itertools import islice

from sympy import Basic, Expr, Symbol, sqrt

from symq.exercises.task import Task
from symq.notation.names import default_symbol, moment_symbol, split_moment


def loads(task: Task, *formulas: Basic) -> Iterator[Expr]:
    """The usual meanings of rho."""
    names = {x.name: x for f in formulas for x in f.free_symbols if x.is_Symbol} | dict(task.names)
    lam, mu, mean, servers = (names.get(x) for x in ("lambda", "mu", "E[S]", "c"))
    offered = [value for name, value in task.definitions.items() if name.name == "a"]
    if lam is not None and (mu is not None or mean is not None):
        offered.append(lam * mean if mu is None else lam / mu)
    for load in dict.fromkeys(x.xreplace(task.definitions) for x in offered):
        yield from (load,) if servers is None else (load, load / servers)


def foreign(answer: Basic, task: Task) -> list[Symbol]:
    """The symbols of the answer that are not in play."""
    in_play = {*task.names.values(), *task.definitions}
    return sorted((x for x in answer.free_symbols - in_play if x.is_Symbol), key=str)


def missing(answer: Basic, task: Task) -> list[Symbol]:
    """The parameters that the answer lacks."""
    used = {y for x in answer.free_symbols for y in task.definitions.get(x, x).free_symbols}
    return sorted(task.value.xreplace(task.definitions).free_symbols - used, key=str)


def guesses(answer: Basic, task: Task) -> Iterator[dict[Symbol, Expr]]:
    """Definitions that the student may have had in mind."""
    rho, strange = task.names.get("rho", default_symbol("rho")), foreign(answer, task)
    if rho not in task.definitions and (answer.has(rho) != task.value.has(rho)):
        yield from ({rho: load} for load in loads(task, answer))
    if moments := {x: found[1] for x in strange if (found := split_moment(x.name))}:
        yield {x: _spelled(moment_symbol("S", k), task) for x, k in moments.items()}
    for x in strange if len(strange) == 1 else ():
        yield from (
            {x: _spelled(y, task)}
            for y in [*missing(answer, task)[:4], *islice(task.definitions, 2)]
        )
        if x.name in "pq" and (other := task.names.get("pq".replace(x.name, ""))) is not None:
            yield {x: 1 - other}
        if x.name == "sigma" and "E[S^2]" in task.names:
            yield {x: _spelled(sqrt(moment_symbol("S", 2) - moment_symbol("S", 1) ** 2), task)}


def _spelled(formula: Expr, task: Task) -> Expr:
    return formula.xreplace(task.definitions)
