"""A law from a density, a transform, a generating function or a random variable of SymPy."""

from typing import Any

from sympy import And, Dummy, Eq, Expr, Piecewise, S, Symbol

from symq.algebra.cases import cases, piecewise
from symq.algebra.facts import Facts
from symq.algebra.identity import compare
from symq.algebra.integrals import integral
from symq.algebra.products import index_symbol
from symq.algebra.substitution import instantiated
from symq.algebra.sums import summed
from symq.algebra.taylor import taylor
from symq.derivation.work import Work, derivable_function
from symq.distributions.base import Distribution
from symq.distributions.formulas import CountFormula, Parts, TimeFormula
from symq.distributions.named_counts import Binomial, Discrete, Geometric, Poisson
from symq.distributions.named_times import Erlang, Exponential, Gamma, Uniform
from symq.distributions.setting import Setting
from symq.distributions.tails import TimeByTail
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, text
from symq.notation.inputs import Vocabulary


def _read(
    work: Work, formula: Any, variable: Any, *more: Any
) -> tuple[Expr, Symbol, Setting, list[Expr]]:
    words = Vocabulary().learn([formula, variable, *more])
    expr, x = words.expression(formula, "The formula"), words.read(variable, "The variable")
    if not isinstance(x, Symbol):
        raise ModelError(f"The second argument is the variable of the formula, not {variable!r}.")
    ends = [words.expression(end, "An end of the range", infinite=True) for end in more]
    work.arguments, blank = (expr, x, *ends), Dummy(positive=True)
    setting = Setting(tuple(y for y in words.meanings.values() if y != x))
    return expr.xreplace({x: blank}), blank, setting, ends


def _check_total(total: Expr, setting: Setting, what: str) -> None:
    if compare(Eq(total, 1, evaluate=False), setting.facts).holds is False:
        raise ModelError(f"{what} {text(total)}, not 1.")


@derivable_function
def from_pdf(
    work: Work, density: Any, t: Any = "t", low: Any = 0, high: Any = S.Infinity
) -> Distribution:
    """The law of a time with this `density`, a formula in `t`, between `low` and `high`.

    >>> from_pdf("3/t^4", "t", 1).variance()
    3/4
    """
    formula, x, setting, (low, high) = _read(work, density, t, low, high)
    if setting.facts.is_positive(-low) or setting.facts.is_nonnegative(low - high):
        raise ModelError(f"A time cannot range from {text(low)} to {text(high)}.")
    setting = setting.given(low < high if high is not S.Infinity else S.true)
    probes = (low + k * (1 if high is S.Infinity else (high - low) / 16) for k in range(1, 16, 2))
    if any(setting.facts.is_positive(-instantiated(formula, {x: at})) for at in probes):
        raise ModelError("The density is negative in part of its range.")
    found = cases(lambda facts: integral(formula, x, low, high, facts), setting.facts)
    case = next((case for case in found if not case.value.is_infinite), found[0])
    setting = setting.given(*case.conditions)
    _check_total(case.value, setting, "The density integrates to")

    def slope(at: Expr) -> Expr:
        inside = And(
            at >= low if low != 0 else S.true, at <= high if high is not S.Infinity else S.true
        )
        return (
            Piecewise((instantiated(formula, {x: at}), inside), (0, True))
            if inside is not S.false
            else S.Zero
        )

    def tail(at: Expr) -> Expr:
        u = Symbol(setting.including(at).unused("u", "v").name, positive=True)
        facts = setting.facts.given(at > 0 if at != 0 else S.true)
        return piecewise(cases(lambda known: integral(slope(u), u, at, high, known), facts))

    return TimeByTail(setting.unused("X", "Y"), setting, S.true, tail, slope)


def _from_transform(work: Work, transform: Any, variable: Any, kind: Any) -> Distribution:
    formula, x, setting, _ = _read(work, transform, variable)
    point = S(int(kind._discrete))
    try:
        total = taylor(formula, x, point, 1, setting.facts)[0]
    except NoClosedFormError:
        total = instantiated(formula, {x: point})
    _check_total(total, setting, f"At {point} the transform is")
    law = kind(
        setting.unused("X", "Y"), setting, S.true, lambda at: formula.xreplace({x: at}), Parts(())
    )
    work.add(lambda: law._definition(work, Sentence("The law is given by")))
    return law  # type: ignore[no-any-return]


@derivable_function
def from_lst(work: Work, transform: Any, s: Any = "s") -> Distribution:
    """The law of a time with this Laplace-Stieltjes `transform`.

    >>> from_lst("2/((s + 1) (s + 2))").cdf("t")
    1 - 2*exp(-t) + exp(-2*t)
    """
    return _from_transform(work, transform, s, TimeFormula)


@derivable_function
def from_pgf(work: Work, pgf: Any, z: Any = "z") -> Distribution:
    """The law of a count with this generating function.

    >>> from_pgf("1/(2 - z)").pmf(3)
    1/16
    """
    return _from_transform(work, pgf, z, CountFormula)


def from_stats(variable: Any) -> Distribution:
    """The law of a random variable of `sympy.stats`.

    >>> from sympy import stats
    >>> from_stats(stats.Gamma("X", 2, 3)).mean()
    6
    """
    law = getattr(getattr(variable, "pspace", None), "distribution", None)
    if law is None:
        raise ModelError('from_stats takes one random variable, such as stats.Exponential("X", 2).')
    match type(law).__name__.removesuffix("Distribution"), law.args:
        case "Exponential", (rate,):
            return Exponential(rate)
        case "Gamma", (shape, scale):
            return (Erlang if shape.is_integer else Gamma)(shape, 1 / scale)
        case "Uniform", ends:
            return Uniform(*ends)
        case "Poisson", (mean,):
            return Poisson(mean)
        case "Geometric", (p,):
            return Geometric(p)
        case "Binomial", (n, p, 1, 0):
            return Binomial(n, p)
    if variable.pspace.is_Finite:
        return Discrete(dict(law.dict))
    x = Symbol("x", positive=True)
    if variable.pspace.is_Continuous:
        return from_pdf(law.pdf(x), x, law.set.inf, law.set.sup)
    k, facts = index_symbol("k", S.Zero), Facts().given(x < 1)
    return from_pgf(summed(law.pdf(k) * x**k, k, law.set.inf, law.set.sup, facts, generic=True), x)
