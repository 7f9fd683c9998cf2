"""The stationary law where rates are linear in the level, from a differential equation.

A rate that is proportional to n turns a generating function into its derivative.
"""

from collections.abc import Iterator

from sympy import Add, Derivative, Eq, Expr, S, Tuple

from symq.algebra.conditions import all_of, positive_when
from symq.algebra.disc import generic_points, inner_count
from symq.algebra.logarithms import exp_of_integral
from symq.algebra.reduction import reduced, rows_of
from symq.algebra.ring import Ring, cancelled, factors
from symq.algebra.substitution import UNDEFINED
from symq.algebra.tidy import neat, product, tidy
from symq.chains.infinite.levels import Levels, Phase
from symq.chains.solvers.level_steps import Transformed, balance_step, declare
from symq.derivation.equations import Equation, equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.levels import Generated, LevelLaw, level_law
from symq.errors import NoClosedFormError, UnstableError
from symq.notation.display import Sentence, text

_SLOPE = -1


def stationary_law(work: Work, levels: Levels) -> Distribution:
    equations, n, live = Transformed(levels), levels.n, levels.live
    z, far = equations.z, equations.far
    if not all(x.is_polynomial(n) and not x.diff(n).has(n) for x in far.values()):
        raise NoClosedFormError(f"Its rates are neither constant nor linear for large {text(n)}.")
    main, *others = sorted({a for (a, _), x in far.items() if x.has(n)})
    if others or any(equations.rest.values()):
        raise NoClosedFormError(
            f"Its rates are linear in {text(n)}, but in several phases, or with other moves at the "
            "boundary. The differential equation is then not of first order and homogeneous."
        )
    rows = [
        {i: far.get((a, b), S.Zero).xreplace({n: S.Zero}) for i, a in enumerate(live)}
        | {_SLOPE: z * far.get((main, b), S.Zero).diff(n)}
        for b in live
    ]
    ratios = _ratios(rows, live.index(main), levels)
    growth = ratios.pop(_SLOPE)
    shares = {live[i]: x for i, x in ratios.items()} | {main: S.One}
    condition = _stability(growth, list(shares.values()), equations)
    facts = levels.facts.given(condition)
    shape = exp_of_integral(growth, z, S.One, z, facts)
    scale = 1 / Add(*shares.values()).xreplace({z: S.One})
    pgfs = {a: product([tidy(scale * x, facts), shape]) for a, x in shares.items()}
    masses = {a: tidy(scale * x.xreplace({z: S.One}), facts) for a, x in shares.items()}
    parts = Generated(pgfs, masses, z, equations.name)
    law = level_law(levels.model.setting, condition, levels.axis, parts)
    declare(work, law, {})
    work.known[parts.name] = lambda *at: pgfs[tuple(map(int, at[:-1]))].xreplace({z: at[-1]})
    slope = Derivative(equations.pgf(main), z)

    def transformed(b: Phase, row: dict[int, Expr]) -> Equation:
        names = {**dict(enumerate(map(equations.pgf, live))), _SLOPE: slope}
        own = live.index(b)
        right = Add(*(product([neat(x, facts), names[j]]) for j, x in row.items() if j != own))
        return Equation(Eq(product([neat(-row[own], facts), names[own]]), right, evaluate=False))

    def steps() -> Iterator[Step]:
        yield from balance_step(levels.model)
        yield step(equations.introduction(), map(transformed, live, rows), out_of=len(live))
        found = {slope: growth} | {equations.pgf(a): x for a, x in shares.items() if a != main}
        links = (equal(x, product([ratio, equations.pgf(main)])) for x, ratio in found.items())
        yield step("That is", (x for link in links for x in link))
        if condition is not S.true:
            yield step(
                Sentence(
                    "A generating function has no singularity in the unit disc, which needs {}.",
                    condition,
                )
            )
        yield step(
            Sentence("Integrating, with a total of 1 at {} = 1, gives", z), parts.transforms()
        )
        terms = (
            law._statement() if isinstance(law, LevelLaw) else law._general_term(law._chance_name)
        )
        if terms and terms != parts.transforms():
            yield step(Sentence("Expanding in powers of {} gives", z), terms)

    work.add(steps)
    return law


def _ratios(rows: list[dict[int, Expr]], main: int, levels: Levels) -> dict[int, Expr]:
    """The derivative and the other functions, each over the main function."""
    ring = Ring(x for row in rows for x in row.values())
    unknowns = {_SLOPE, *range(len(rows))} - {main}
    found = reduced(rows_of(ring, rows), unknowns)
    if found.keys() != unknowns:
        raise NoClosedFormError("Its equations do not determine the derivative.")
    return {
        j: tidy(-ring.expr(row.get(main, ring.zero)) / ring.expr(row[j]), levels.facts)
        for j, row in found.items()
    }


def _stability(growth: Expr, shares: list[Expr], equations: Transformed) -> Expr:
    """That no denominator changes its sign between 0 and 1."""
    z, facts = equations.z, equations.levels.facts
    below = {
        x for expr in (growth, *shares) for x, power in factors(expr)[1] if power < 0 and x.has(z)
    } - {z}
    if not all(x.is_polynomial(z) for x in below) or growth.has(*UNDEFINED):
        raise NoClosedFormError(
            "The differential equation of its generating function has no closed solution."
        )
    ends = (
        cancelled(x.xreplace({z: S.One}) / x.xreplace({z: S.Zero})) for x in sorted(below, key=str)
    )
    if (condition := all_of((positive_when(x, facts) for x in ends), facts)) is S.false:
        raise UnstableError(
            "There is no stationary law: the solution of the balance equations cannot be "
            "normalized.",
            S.false,
        )
    points = generic_points(Tuple(*below).xreplace({z: S(2)}), facts.given(condition))
    if any(inner_count(x.as_poly(z).all_coeffs()[::-1], points) for x in below):
        raise NoClosedFormError(
            "The differential equation of its generating function is singular in the unit disc."
        )
    return condition
