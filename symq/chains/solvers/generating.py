"""The stationary law of a chain with levels, by generating functions.

The transformed equations give each generating function in terms of unknown constants. It has no
pole in the unit disc, and that fixes them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from math import prod
from typing import Any

from flint import acb, ctx
from sympy import Add, Eq, Expr, S, Symbol, Tuple
from sympy.logic.boolalg import Boolean

from symq.algebra.disc import Root, fraction_at, generic_points, in_roots, inner_count, roots_at
from symq.algebra.elimination import Row
from symq.algebra.identity import is_zero
from symq.algebra.reduction import independent, kernel, reduced, rows_of
from symq.algebra.ring import Poly, Ring, factored
from symq.algebra.roots import coefficients
from symq.algebra.taylor import taylor
from symq.algebra.tidy import grouped, neat, product, size, tidy
from symq.chains.infinite.levels import Levels, Phase
from symq.chains.solvers.level_steps import Transformed, balance_step, declare, drift_step
from symq.derivation.equations import Equation, equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.levels import Generated, LevelLaw, WithRoots, level_law
from symq.distributions.transforms import generic_note
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence, joined

_MOST_ROOTS, _MOST_PHASES, _MOST_UNKNOWNS = 3, 16, 120
_BITS, _READABLE = 1000, 150
Linear = dict[int, Expr]


def stationary_law(work: Work, levels: Levels, most_roots: int = _MOST_ROOTS) -> Distribution:
    condition = levels.stability()
    if len(levels.live) > _MOST_PHASES or len(levels.boundary) > _MOST_UNKNOWNS:
        raise NoClosedFormError(
            f"Formulas are derived for up to {_MOST_PHASES} phases and {_MOST_UNKNOWNS} states at "
            "the boundary. Give all parameters values."
        )
    with ctx.workprec(_BITS):
        solver = _Solver(Transformed(levels), condition, most_roots)
        parts = solver.solution()
        values = {root.name: root.value(solver.facts) for root in solver.roots}
    setting = levels.model.setting
    inner = level_law(
        replace(setting.including(*values), facts=solver.root_facts), condition, levels.axis, parts
    )
    declare(work, inner, values)
    work.known[parts.name] = lambda *at: solver.pgf_at(parts, *at)
    work.add(lambda: solver.steps(parts, values, inner))
    return WithRoots(inner, values, setting, condition, solver.roots) if values else inner


class _Solver:
    """Unknown i is the i-th constant, and unknown -1 - i the generating function of phase i."""

    def __init__(self, equations: Transformed, condition: Boolean, most_roots: int) -> None:
        self.equations, self.levels, self.z = equations, equations.levels, equations.z
        self.facts, self.most_roots = self.levels.facts.given(condition), most_roots
        levels = self.levels
        self.constants = [
            *map(equations.chance, levels.boundary),
            *(equations.pgf(a, S.One) for a in levels.live),
        ]
        self.index = {x: i for i, x in enumerate(self.constants)}
        self.linear = {b: self._equation(b) for b in equations.rest}
        self.blanks = [Symbol(f"root {i}") for i in range(most_roots)]
        self.ring = Ring(
            [self.z, *self.blanks, *(x for row in self.linear.values() for x in row.values())]
        )
        self.variable = self.ring.quotient(self.z)[0]
        self.moving = [i for i, x in enumerate(self.ring.generators) if x.has(self.z)]
        self.roots: list[Root] = []
        self.splits: dict[str, tuple[Poly, Poly]] = {}
        self.reasons: list[tuple[Poly, int, int, list[Root]]] = []

    def _equation(self, b: Phase) -> Linear:
        far = self.equations.far
        row = {-1 - i: far[a, b] for i, a in enumerate(self.levels.live) if (a, b) in far}
        row |= {self.index[x]: term for x, term in self.equations.rest[b].items()}
        return {j: self.facts.settle(x) for j, x in row.items()}

    @cached_property
    def points(self) -> Sequence[Any]:
        fixed = (x for x in self.ring.generators if x not in self.blanks)
        return generic_points(Tuple(*fixed).xreplace({self.z: S.One}), self.facts)

    @cached_property
    def fractions(self) -> dict[Phase, tuple[Row, Poly]]:
        """For each phase far out, a numerator in the constants and a denominator."""
        live = self.levels.live
        unknowns = [-1 - i for i in range(len(live))]
        found = reduced(rows_of(self.ring, (self.linear[a] for a in live)), unknowns)
        if len(found) < len(live):
            raise NoClosedFormError("Its level only moves with its phase.")
        return {
            a: ({j: -x for j, x in found[i].items() if j != i}, found[i][i])
            for a, i in zip(live, unknowns, strict=True)
        }

    # The poles in the disc.

    def _split(self, factor: Poly) -> tuple[Poly, Poly]:
        """An irreducible factor as the part with its roots in the disc, times the other part."""
        ring, z = self.ring, self.variable
        numbers = coefficients(ring, factor, self.z)
        if (
            len(numbers) == 1
            or len(grouped(factor, [i for i in self.moving if ring.generators[i] != self.z])) > 1
        ):
            return ring.one, factor
        shown = tuple(map(ring.expr, numbers))
        degree, inside = len(numbers) - 1, inner_count(shown, self.points)
        by_outer = degree - inside <= inside
        count = min(inside, degree - inside)
        if len(self.roots) + count > self.most_roots:
            raise NoClosedFormError(
                f"Its law needs more than {self.most_roots} roots of polynomials. Give all "
                "parameters values."
            )
        own = shown[::-1] if by_outer else shown
        samples = roots_at(own, self.points[0])
        new = [
            Root(self.blanks[len(self.roots) + i], own, i, samples[i], self.points[0])
            for i in range(count)
        ]
        self.roots += new
        self.reasons.append((factor, inside, degree, new))
        if not count:
            return (factor, ring.one) if inside else (ring.one, factor)
        names = [ring.quotient(root.name)[0] for root in new]
        if not by_outer:
            inner = prod((z - x for x in names), start=ring.one)
            return inner, self._divided(factor, inner)[0]
        outer = prod((1 - x * z for x in names), start=ring.one)
        mirrored = self._divided(self._mirrored(factor, degree), self._mirrored(outer, count))[0]
        return self._mirrored(mirrored, inside), outer

    def _mirrored(self, poly: Poly, degree: int) -> Poly:
        each = enumerate(coefficients(self.ring, poly, self.z))
        return sum((c * self.variable ** (degree - k) for k, c in each), self.ring.zero)

    def _degree(self, poly: Poly) -> int:
        return int(poly.degrees()[self.ring.generators.index(self.z)])

    def _divided(
        self, poly: Poly, divisor: Poly, degree: int | None = None
    ) -> tuple[Poly, Poly, Poly]:
        """The quotient, the remainder, and the factor that `poly` needed for that."""
        leading, low = coefficients(self.ring, divisor, self.z)[-1], self._degree(divisor)
        quotient, scale = self.ring.zero, self.ring.one
        for k in range(self._degree(poly) if degree is None else degree, low - 1, -1):
            top = coefficients(self.ring, poly, self.z)[k : k + 1] or [self.ring.zero]
            term = top[0] * self.variable ** (k - low)
            poly, quotient, scale = (
                poly * leading - term * divisor,
                quotient * leading + term,
                scale * leading,
            )
        return quotient, poly, scale

    def _parts(self, bottom: Poly) -> tuple[Poly, Poly]:
        number, parts = factored(bottom)
        inner, outer = self.ring.one, self.ring.one * number
        for factor, power in parts:
            if str(factor) not in self.splits:
                self.splits[str(factor)] = self._split(factor)
            inside, outside = self.splits[str(factor)]
            inner, outer = inner * inside**power, outer * outside**power
        return inner, outer

    # The equations for the constants.

    def _series(self, poly: Poly, point: int, count: int) -> list[Expr]:
        if len(self.moving) > 1:
            return taylor(self.ring.expr(poly), self.z, S(point), count, self.facts)
        moved = poly.compose(
            *(x + point if x == self.variable else x for x in self.ring.context.gens())
        )
        found = map(self.ring.expr, coefficients(self.ring, moved, self.z)[:count])
        return [*found, *[S.Zero] * count][:count]

    def _near(self, phase: Phase, point: int, terms: Sequence[int | None]) -> Iterator[Linear]:
        """That the function has these constants as its first coefficients at 0 or at 1."""
        top, bottom = self.fractions[phase]
        room = (
            self._degree(bottom) + len(self.levels.live) + 1
            if len(self.moving) == 1 or point == 0
            else 3
        )
        below = self._series(bottom, point, room + len(terms))
        order = next(k for k, x in enumerate(below) if not is_zero(x, self.facts))
        above = {j: self._series(x, point, order + len(terms)) for j, x in top.items()}
        for k in range(order + len(terms)):
            row = {j: series[k] for j, series in above.items()}
            for i, j in enumerate(terms[: k + 1]):
                if j is not None:
                    row[j] = row.get(j, S.Zero) - below[k - i]
            yield row

    def _vanishing(self, row: Row) -> Iterator[Linear]:
        """That a polynomial in z is 0."""
        lists = {j: coefficients(self.ring, x, self.z) for j, x in row.items()}
        for k in range(max(map(len, lists.values()), default=0)):
            yield {j: self.ring.expr(x[k]) for j, x in lists.items() if k < len(x)}

    def _conditions(self) -> Iterator[Linear]:
        levels, equations = self.levels, self.equations
        for row in rows_of(self.ring, (x for b, x in self.linear.items() if b not in levels.live)):
            yield from self._vanishing(row)
        for phase, (top, bottom) in self.fractions.items():
            first = [self.index.get(equations.chance((k, phase))) for k in range(levels.first)]
            yield from self._near(phase, 0, first)
            yield from self._near(phase, 1, [self.index[equations.pgf(phase, S.One)]])
            if len(self.moving) == 1:
                inner, degree = (
                    self._parts(bottom)[0],
                    max(map(self._degree, top.values()), default=0),
                )
                yield from self._vanishing(
                    {j: self._divided(x, inner, degree)[1] for j, x in top.items()}
                )

    def _constants(self) -> list[Expr]:
        conditions = list(self._conditions())
        ring = Ring(x for row in conditions for x in row.values())
        samples = {root.name: root.sample for root in self.roots}
        point = [
            samples[x] if x in samples else acb(fraction_at(x, self.points[0]))
            for x in ring.generators
        ]
        rows = rows_of(ring, conditions)
        chosen = independent(rows, point)
        weights = kernel(ring, chosen, len(self.constants))
        levels = self.levels
        whole = [i for i, (_, a) in enumerate(levels.boundary) if a not in levels.live]
        total = sum(
            (weights[i] for i in (*whole, *range(len(levels.boundary), len(weights)))), ring.zero
        )
        return [ring.expr(x) / ring.expr(total) for x in weights]

    def _function(self, phase: Phase, constants: list[Expr]) -> Expr:
        ring = self.ring
        if phase not in self.fractions:
            each = zip(self.levels.boundary, constants, strict=False)
            return Add(*(x * self.z**level for (level, a), x in each if a == phase))
        top, bottom = self.fractions[phase]
        if len(self.moving) > 1:
            return Add(*(constants[j] * ring.expr(x) for j, x in top.items())) / ring.expr(bottom)
        inner, outer = self._parts(bottom)
        quotients = ((j, self._divided(x, inner)) for j, x in top.items())
        terms = (constants[j] * ring.expr(q) / ring.expr(scale) for j, (q, _, scale) in quotients)
        return Add(*terms) / ring.expr(outer)

    def solution(self) -> Generated:
        constants = self._constants()
        pgfs = {a: self._function(a, constants) for a in self.equations.phases}
        self._name_roots()
        self.values = [self._short(x) for x in constants]
        pgfs = {a: self._short(x) for a, x in pgfs.items()}
        masses = {
            a: self.values[self.index[self.equations.pgf(a, S.One)]]
            if a in self.fractions
            else tidy(x.xreplace({self.z: S.One}), self.root_facts)
            for a, x in pgfs.items()
        }
        return Generated(pgfs, masses, self.z, self.equations.name, self.roots)

    def _name_roots(self) -> None:
        setting, self.names, named = self.levels.model.setting, {}, {}
        for i, root in enumerate(self.roots, 1):
            stem = setting.unused("xi", "eta", "zeta").name
            positive = root.sample.imag.is_zero() and root.sample.real > 0
            kind = (
                {"positive": True}
                if positive
                else {"real": True}
                if root.sample.imag.is_zero()
                else {"complex": True}
            )
            self.names[root.name] = Symbol(stem if len(self.roots) == 1 else f"{stem}_{i}", **kind)
            named[root.name] = replace(root, name=self.names[root.name])
        self.roots = list(named.values())
        self.reasons = [(*rest, [named[x.name] for x in roots]) for *rest, roots in self.reasons]  # type: ignore[misc]
        self.root_facts = self.facts.given(*(x < 1 for x in self.names.values() if x.is_real))

    def _short(self, expr: Expr) -> Expr:
        return in_roots(expr.xreplace(self.names), self.roots, self.root_facts)

    def pgf_at(self, parts: Generated, *at: Expr) -> Expr:
        phase = tuple(map(int, at[:-1]))
        return parts.masses[phase] if at[-1] == 1 else parts.pgfs[phase].xreplace({self.z: at[-1]})

    # The working.

    def _shown(self, phase: Phase) -> Equation:
        names = dict(enumerate(self.constants)) | {
            -1 - i: self.equations.pgf(a) for i, a in enumerate(self.levels.live)
        }
        own = -1 - self.levels.live.index(phase)
        row = self.linear[phase]
        right = Add(*(product([neat(x, self.facts), names[j]]) for j, x in row.items() if j != own))
        return Equation(
            Eq(product([neat(-row[own], self.facts), names[own]]), right, evaluate=False)
        )

    def _root_steps(self, values: dict[Symbol, Expr]) -> Iterator[Step]:
        z = self.z
        for factor, inside, degree, roots in self.reasons:
            shown = self.ring.expr(factor).collect(z)
            if not inside or shown in (z, z - 1, 1 - z):
                continue
            counted = "its root" if degree == 1 else f"{inside} of its {degree} roots"
            words = Sentence(
                f"The denominator has the factor {{}}, with {counted} in the unit disc. ", shown
            )
            words += Sentence(
                "A generating function is bounded there, so the numerator vanishes too."
            )
            names = joined((x.name for x in roots), " and ")
            if roots and degree - inside <= inside:
                words += Sentence(
                    f" The {'others are' if len(roots) > 1 else 'other is'} {{}}.",
                    joined((1 / x.name for x in roots), " and "),
                )
            elif roots:
                words += Sentence(f" Call {'them' if len(roots) > 1 else 'it'} {{}}.", names)
            explicit = (x.name for x in roots if degree == 2)
            yield step(
                words, (link for x in explicit for link in equal(x, values[x])), verbatim=True
            )

    def steps(self, parts: Generated, values: dict[Symbol, Expr], law: Any) -> Iterator[Step]:
        levels, z = self.levels, self.z
        yield from balance_step(levels.model)
        yield drift_step(levels)
        yield step(
            self.equations.introduction(), map(self._shown, levels.live), out_of=len(levels.live)
        )
        yield from self._root_steps(values)
        if max(map(size, parts.pgfs.values())) > 4 * _READABLE:
            yield step(
                "With a total probability of 1, this determines the functions. They are too long "
                "to show."
            )
            return
        used = sorted({j for row in self.linear.values() for j in row if j >= 0})
        words = Sentence(
            "Comparing the first coefficients, and letting {} tend to 1 where the total is 1, "
            "gives",
            z,
        )
        yield step(
            words,
            (x for j in used for x in equal(self.constants[j], self.values[j])),
            out_of=len(used),
        )
        yield step("Hence", parts.transforms(), out_of=len(parts.pgfs))
        terms = (
            law._statement() if isinstance(law, LevelLaw) else law._general_term(law._chance_name)
        )
        if terms and terms != parts.transforms():
            yield step(Sentence("Expanding in powers of {} gives", z), terms, out_of=len(terms))
            yield from generic_note(Tuple(*(x.equation.rhs for x in terms)), self.root_facts)
