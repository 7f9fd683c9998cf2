"""Closed forms as a textbook writes them: factored, each factor positive, nothing long twice."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

from sympy import (
    Add,
    Basic,
    Dummy,
    Expr,
    Float,
    Integral,
    Mul,
    Piecewise,
    Pow,
    Product,
    Rational,
    RootSum,
    S,
    Sum,
    default_sort_key,
    exp,
    hyper,
)

from symq.algebra.cases import cases, piecewise, resolved
from symq.algebra.factorials import aligned, gathered
from symq.algebra.facts import Facts
from symq.algebra.ring import Poly, Ring, as_quotient, factored, lowest_terms

BULKY = (Sum, Product, Integral, hyper, RootSum)
# Past this many terms nobody reads a polynomial, and looking for a nicer form only costs time.
READABLE_TERMS = 120


def size(expr: Basic) -> int:
    """Roughly how much ink `expr` takes."""
    if expr.is_Rational:
        return int(abs(expr.p) != 1) + int(expr.q != 1)
    if expr.is_Add:
        return sum(max(1, size(term)) + 1 for term in expr.args)
    return sum(map(size, expr.args)) + int(not (expr.is_Mul or expr.is_Pow))


def shortest(candidates: Iterable[Expr]) -> Expr:
    """The first of the smallest."""
    return min(candidates, key=size)


def product(factors: Iterable[Expr]) -> Expr:
    """The product; unlike SymPy's, it leaves ``2*(1 - x)`` as it is."""
    parts = [part for factor in factors for part in Mul.make_args(factor)]
    number = Mul(*(part for part in parts if part.is_Rational))
    rest = Mul(*(part for part in parts if not part.is_Rational))
    if rest.is_Add and abs(number) not in (0, 1):
        return Mul(number, rest, evaluate=False)
    return number * rest


@lru_cache(maxsize=2048)
def tidy(expr: Expr, facts: Facts) -> Expr:
    """An equal expression that is fit to print."""
    if expr.is_Atom:
        return expr
    if _has_outer_piecewise(expr):
        return piecewise(cases(lambda known: tidy(_branch(expr, known), known), facts))
    if expr.has(S.NaN, S.ComplexInfinity) or _is_infinite(expr):
        return expr
    # A sum in a denominator is a normalizing constant: multiplying it out only hides that.
    kept = {base: Dummy(positive=True) for base in _bulky_denominators(expr)}
    restore = {dummy: base for base, dummy in kept.items()}
    expr = aligned(_without_inverse_bases(expr.xreplace(kept), facts))
    forms = [form for renaming in _renamings(expr, facts) for form in _forms(*renaming, facts)]
    best = min(forms, key=lambda form: form[0])[1]
    if _has_open_power(expr) and not _has_open_power(best):  # a ratio no longer has its reason
        best = tidy(best, facts)
    return best.xreplace(restore)


def _without_inverse_bases(expr: Expr, facts: Facts) -> Expr:
    """``(1/x)**n`` as ``x**-n``, which SymPy does only for a symbol declared positive."""
    powers = (
        p for p in expr.atoms(Pow) if p.base.is_Pow and p.base.exp == -1 and p.base.base.is_Symbol
    )
    return expr.xreplace({p: p.base.base**-p.exp for p in powers if facts.is_positive(p.base.base)})


def _has_open_power(expr: Expr) -> bool:
    return any(not power.exp.is_number for power in expr.atoms(Pow))


def _is_infinite(expr: Expr) -> bool:
    inside = expr.is_Add or expr.is_Mul or expr.is_Pow
    return any(map(_is_infinite, expr.args)) if inside else expr in (S.Infinity, -S.Infinity)


def _has_outer_piecewise(expr: Expr) -> bool:
    inside = expr.is_Add or expr.is_Mul or expr.is_Pow
    return any(map(_has_outer_piecewise, expr.args)) if inside else isinstance(expr, Piecewise)


def _branch(expr: Expr, facts: Facts) -> Expr:
    """`expr` in one case of its outer `Piecewise` parts."""

    def choose(node: Expr) -> Expr:
        if isinstance(node, Piecewise):
            return choose(next(v for v, test in node.args if facts.require(resolved(test, facts))))
        return node.func(*map(choose, node.args)) if _has_outer_piecewise(node) else node

    return facts.settle(choose(expr))


def _bulky_denominators(expr: Expr) -> list[Expr]:
    bases = {p.base for p in expr.atoms(Pow) if p.exp.is_negative and p.base.is_Add}
    return sorted((base for base in bases if base.has(*BULKY)), key=default_sort_key)


_Restore = Callable[[Expr], Expr]


def _renamings(expr: Expr, facts: Facts) -> Iterator[tuple[Expr, _Restore]]:
    """`expr` itself, and with a symbol for the base x of a power, so that x * x**n can merge."""
    generators = Ring([expr]).generators
    powers = [g for g in generators if g.is_Pow and not g.exp.is_number]
    bases = {power.base for power in powers if power.base.is_Mul}
    for base in sorted(bases, key=default_sort_key, reverse=True):
        fixed = set().union(*(power.exp.free_symbols for power in powers))
        free = [f for f in base.args if f.is_Symbol and f not in fixed and not (base / f).has(f)]
        if free and not facts.is_integer(free[0]):
            x = Dummy(positive=True)
            closed = {g: g for g in generators if not (g.is_Symbol or g.is_Pow)}
            closed |= {x: x for x in expr.atoms(Pow) if _is_special(x) and x.base != base}
            renamed = expr.xreplace(closed | {free[0]: x * free[0] / base})
            yield renamed, lambda form, x=x, base=base: _replaced(form, x, base)  # type: ignore[misc]
    yield expr, _as_it_is


def _as_it_is(form: Expr) -> Expr:
    return form


def _replaced(form: Expr, x: Dummy, base: Expr) -> Expr:
    return product(factor.xreplace({x: base}) for factor in Mul.make_args(form))


def _forms(expr: Expr, restore: _Restore, facts: Facts) -> Iterator[tuple[int, Expr]]:
    """`expr` as one product and as a sum of products, each with its size."""
    ring, top, bottom = as_quotient(expr)

    def finished(terms: list[Expr]) -> tuple[int, Expr]:
        # A form in the ratio that has the power is worth a little more ink.
        ink = size(Add(*terms)) + 3 * (restore is _as_it_is)
        return ink, Add(*(oriented(restore(x), facts, alone=len(terms) == 1) for x in terms))

    yield finished([_product_form(ring, top, bottom)])
    if len(top) <= READABLE_TERMS:
        special = [i for i, g in enumerate(ring.generators) if _is_special(g)]
        bulky = [i for i in special if ring.generators[i].has(*BULKY)]
        for chosen in (bulky, special) if bulky != special else (special,):
            groups = grouped(top, chosen)
            if len(groups) > 1 and len(grouped(bottom, chosen)) == 1:
                yield finished([_product_form(ring, *lowest_terms(g, bottom)) for g in groups])


def _is_special(generator: Expr) -> bool:
    """Whether terms are collected by this generator: x**n and exp(t) yes, x and sqrt(2) no."""
    if generator.is_Pow:
        return not generator.exp.is_number
    return not generator.is_Symbol


def grouped(poly: Poly, indices: list[int]) -> list[Poly]:
    groups: dict[tuple[int, ...], dict[tuple[int, ...], int]] = {}
    for powers, number in poly.terms():
        exponents = tuple(map(int, powers))
        groups.setdefault(tuple(exponents[i] for i in indices), {})[exponents] = int(number)
    return [poly.context().from_dict(terms) for terms in groups.values()]


def tidy_quotient(ring: Ring, top: Poly, bottom: Poly, facts: Facts) -> Expr:
    """`tidy` for a quotient that is already in a ring."""
    top, bottom = lowest_terms(top, bottom)
    if not ring.generators or max(len(top), len(bottom)) > READABLE_TERMS:
        return ring.expr(top) / ring.expr(bottom)
    form = oriented(_product_form(ring, top, bottom), facts)
    # The ring does not know that sqrt(2)**2 is 2; back in SymPy more may cancel.
    return tidy(form, facts) if any(g.is_Pow for g in ring.generators) else form


def _product_form(ring: Ring, top: Poly, bottom: Poly) -> Expr:
    if top.is_zero():
        return S.Zero
    parts = _factor_list(ring, top) + [1 / part for part in _factor_list(ring, bottom)]
    return merged_powers(gathered(product(parts)))


def _factor_list(ring: Ring, poly: Poly) -> list[Expr]:
    """Factors of `poly`: the irreducible ones, unless they are longer than their product."""
    if len(poly) > READABLE_TERMS:
        return [ring.expr(poly)]
    monomial = poly.term_content()
    outer, poly = ring.expr(monomial), poly / monomial
    if poly.is_constant():
        return [outer, ring.expr(poly)]
    number, parts = factored(poly)
    split = [Rational(int(number)), *(_collected(ring, part) ** int(e) for part, e in parts)]
    if len(parts) == 1:
        return [outer, *split]
    # Factors say where the poles are, but 1 - x**2 and 1 + x + x**2 + x**3 are known by sight.
    whole = _collected(ring, poly)
    familiar = len(poly) == 2 or len(set(poly.coeffs())) == 1
    return [
        outer,
        *(
            [whole]
            if (1 if familiar else 1.6) * size(whole) < sum(map(size, split)) + 3 * familiar
            else split
        ),
    ]


def _collected(ring: Ring, poly: Poly) -> Expr:
    """A polynomial, with the coefficient of each power or function factored."""
    special = [i for i, g in enumerate(ring.generators) if _is_special(g)]
    groups = grouped(poly, special)
    if len(groups) == 1:
        return ring.expr(poly)
    return Add(*(_leading_positive(_product_form(ring, group, ring.one)) for group in groups))


def _leading_positive(term: Expr) -> Expr:
    return oriented(term, Facts())


def merged_powers(term: Expr) -> Expr:
    """Join ``x**n * x**m``, and take factors x into ``x**n`` where that is shorter."""
    exponents: dict[Expr, Expr] = {}
    rest = []
    for factor in Mul.make_args(term):
        if isinstance(factor, exp) or (factor.is_Pow and not factor.exp.is_number):
            exponents[factor.base] = exponents.get(factor.base, S.Zero) + factor.exp
        else:
            rest.append(factor)
    if not exponents:
        return term
    for base, exponent in exponents.items():
        if base is S.Exp1:
            exponents[base] = shortest([exponent, _product_form(*as_quotient(exponent))])
            continue
        whole = [x.exp for x in Mul.make_args(product(rest)) if x.is_Pow and x.base == base]
        shifts = (0, 1, -1, 2, -2, 3, -3, *(x for x in whole if x.is_Integer))
        options = [(shift, product([*rest, base**-shift])) for shift in shifts]
        shift, best = min(options, key=lambda o: 4 * _weight(o[1]) + size(exponent + o[0]))
        exponents[base], rest = exponent + shift, [best]
    return product([*rest, *(base**exponent for base, exponent in exponents.items())])


def _weight(term: Expr) -> int:
    """The size, with every factor of a power counted, so that x**2 * x**n is x**(n + 2)."""
    parts = (factor.as_base_exp() for factor in Mul.make_args(term))
    return sum(size(b) * (abs(int(e)) if e.is_Integer and not b.is_number else 1) for b, e in parts)


def oriented(term: Expr, facts: Facts, *, alone: bool = True) -> Expr:
    """Turn each sum in a product so that it is positive.

    Failing that, a product that stands `alone` is turned so that no sign leads.
    """
    sign = 1
    fixed: list[Expr] = []
    open_sums: list[Expr] = []
    for factor in Mul.make_args(term):
        base, power = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, S.One)
        if isinstance(factor, exp) and (factor.exp.is_Mul or factor.exp.is_Add):
            fixed.append(exp(oriented(factor.exp, facts, alone=False)))
            continue
        if not base.is_Add:
            fixed.append(factor)
            continue
        known = _weak_sign(base, facts)
        if known < 0 or (not known and _reads_backwards(base, facts)):
            base, sign = -base, sign * (-1) ** int(power % 2)
        (fixed if known or power % 2 == 0 else open_sums).append(base**power)
    if alone and open_sums and (sign * Mul(*fixed).as_coeff_Mul()[0]).is_negative:
        base, power = open_sums[0].as_base_exp()
        open_sums[0], sign = (-base) ** power, -sign
    return product([S(sign), *fixed, *open_sums])


def _is_plainly_positive(term: Expr) -> bool:
    bases = (x.base if x.is_Pow and x.exp.is_Integer else x for x in Mul.make_args(term))
    return all(x.p > 0 if x.is_Rational else x.is_Symbol and x.is_positive for x in bases)


def _weak_sign(total: Expr, facts: Facts) -> int:
    if all(map(_is_plainly_positive, total.args)):
        return 1
    if len(total.args) > READABLE_TERMS // 4:
        signs = {term.could_extract_minus_sign() for term in total.args}
        return 0 if len(signs) > 1 else -1 if signs.pop() else 1
    return 1 if facts.is_nonnegative(total) else -1 if facts.is_nonnegative(-total) else 0


def _reads_backwards(total: Expr, facts: Facts) -> bool:
    """Of unknown sign, ``1 - x`` reads better than ``x - 1``, but ``n - 1`` than ``1 - n``."""
    constant, rest = total.as_coeff_Add()
    if constant and not facts.is_integer(rest):
        return bool(constant < 0)
    return bool(rest.could_extract_minus_sign())


def tidy_ratio(top: Expr, bottom: Expr, facts: Facts) -> Expr:
    """``top/bottom``, split into a whole part and a remainder where that is shorter.

    This is how a mean comes out as ``a + (what waits)`` rather than as one long fraction.
    """
    candidates = [tidy(top / bottom, facts)]
    if bottom.is_Add or bottom.is_Mul:
        upper, lower = aligned(top), aligned(bottom)
        ring = Ring([upper, lower])
        for generator in ring.generators:
            symbolic_power = generator.is_Pow and not generator.exp.is_number
            if isinstance(generator, BULKY) or (symbolic_power and not bottom.has(*BULKY)):
                for whole in _whole_parts(ring, upper, lower, generator):
                    rest = tidy(top - whole * bottom, facts)
                    rest = Add(
                        *(
                            oriented(x, facts, alone=False)
                            for x in Add.make_args(tidy(rest / bottom, facts))
                        )
                    )
                    whole = tidy(whole, facts)
                    if whole != 0 and bottom.has(*BULKY):
                        candidates.append(product([whole, 1 + tidy(rest / whole, facts)]))
                    candidates.append(whole + rest)
    return shortest(candidates)


def _whole_parts(ring: Ring, top: Expr, bottom: Expr, generator: Expr) -> Iterator[Expr]:
    """If both are linear in `generator`: the ratios of their slopes and of their constants."""
    index = ring.generators.index(generator)
    (a, b), (c, d) = ring.quotient(top), ring.quotient(bottom)
    if [poly.degrees()[index] for poly in (a, b, c, d)] != [1, 0, 1, 0]:
        return
    x = ring.context.gens()[index]
    for above, below in zip(divmod(a, x), divmod(c, x), strict=True):
        if not (above.is_zero() or below.is_zero()):
            parts = lowest_terms(above * d, below * b)
            if not any(_is_special(g) for p in parts for g in Ring([ring.expr(p)]).generators):
                yield ring.expr(parts[0]) / ring.expr(parts[1])


def quotient(top: Expr, bottom: Expr, facts: Facts) -> Expr:
    """`tidy` for the ratio of two results, in which a normalizing sum may cancel."""

    def within(known: Facts) -> Expr:
        above, below = (_branch(x, known) for x in (top, bottom))
        forms = [tidy(above / below, known)]
        if forms[0].has(*BULKY):
            ring, upper, lower = as_quotient(aligned(above / below))
            forms = [above / below, *forms, tidy_ratio(ring.expr(upper), ring.expr(lower), known)]
        return shortest(forms)

    return piecewise(cases(within, facts))


def neat(expr: Expr, facts: Facts) -> Expr:
    """`expr`, tidied if that makes it shorter."""
    return expr if expr.has(Float, RootSum) else shortest([tidy(expr, facts), expr])


def joined_bases(expr: Expr) -> Expr:
    """With ``a**n * b**n`` as ``(a*b)**n``, for positive a and b."""

    def joined(term: Expr) -> Expr:
        bases: dict[Expr, list[Expr]] = {}
        for factor in term.args:
            base, power = factor.args if factor.is_Pow and factor.exp.free_symbols else (factor, 1)
            bases.setdefault(power, []).append(base)
        return product(product(parts) ** power for power, parts in bases.items())

    return expr.replace(lambda x: x.is_Mul and _has_open_power(x), joined)
