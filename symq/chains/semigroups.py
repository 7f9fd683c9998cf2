"""Whether a proposed matrix P(t) is the transition function of a chain."""

from typing import Any

from sympy import Eq, ImmutableMatrix, S, Symbol, eye

from symq.algebra.conditions import all_of, positive_when
from symq.algebra.facts import Facts
from symq.algebra.identity import compare
from symq.algebra.substitution import substituted
from symq.algebra.tidy import tidy
from symq.derivation.step import step
from symq.derivation.verdict import Verdict, verdict
from symq.derivation.work import Work, derivable_function
from symq.distributions.setting import Setting
from symq.errors import ModelError
from symq.notation.display import Sentence
from symq.notation.inputs import Vocabulary


@derivable_function
def check_semigroup(work: Work, matrix: Any, t: Any = "t") -> Verdict:
    """Whether the stochastic matrices P(t) start at I and obey P(s) P(t) = P(s + t).

    If so, the witness is the generator. If that equation fails, it is the difference of its sides.

    >>> check_semigroup([["exp(-lam t)", "1 - exp(-lam t)"], [0, 1]]).witness
    Matrix([
    [-lambda, lambda],
    [      0,      0]])
    """
    found = _judged(matrix, t)
    words = (
        "A differentiable family that starts at I is a semigroup exactly if it solves "
        "the forward equations."
    )
    work.add(step(words))
    work.add(step(found.reasons[0]))
    return found


def _judged(matrix: Any, t: Any) -> Verdict:
    rows = matrix.tolist() if hasattr(matrix, "tolist") else matrix
    if not (
        isinstance(rows, list | tuple)
        and rows
        and all(isinstance(x, list | tuple) and len(x) == len(rows) for x in rows)
    ):
        raise ModelError("Give P(t) as a square matrix, or as a list of its rows.")
    words = Vocabulary().learn(rows)
    proposed = ImmutableMatrix(
        [[words.expression(x, "An entry of P(t)") for x in row] for row in rows]
    )
    if not isinstance(t := words.adopted(t, "The time"), Symbol):
        raise ModelError(f"The second argument is the symbol for time, not {t}.")
    facts = Facts().given(t > 0)

    def at_zero(whole: ImmutableMatrix) -> ImmutableMatrix:
        return whole.applyfunc(lambda x: tidy(substituted(x, {t: S.Zero}), facts))

    def vanishes(whole: ImmutableMatrix) -> bool | None:
        found = {compare(Eq(x, 0, evaluate=False), facts).holds for x in whole}
        return False if False in found else None if None in found else True

    if vanishes((first := at_zero(proposed)) - eye(len(rows))) is False:
        return verdict(S.false, first, Sentence("It is no semigroup: at 0 it is {}.", first))
    generator = at_zero(proposed.diff(t))
    if (solves := vanishes(proposed.diff(t) - proposed * generator)) is None:
        return verdict(
            None,
            generator,
            Sentence("It could not be decided whether it solves the forward equations."),
        )
    if not solves:
        s = Symbol(Setting(tuple(words.meanings.values())).unused("s", "u").name, positive=True)
        gap = proposed.xreplace({t: s}) * proposed - proposed.xreplace({t: s + t})
        gap = gap.applyfunc(lambda x: tidy(x, facts))
        words_ = "It is no semigroup for general parameters: P({}) P({}) - P({}) is {}."
        return verdict(S.false, gap, Sentence(words_, s, t, s + t, gap))
    size = range(len(rows))
    rates = (
        positive_when(generator[i, j], facts, strict=False) for i in size for j in size if i != j
    )
    condition = (
        all_of(rates, facts) if vanishes(generator * ImmutableMatrix([1] * len(rows))) else S.false
    )
    reasons = {
        S.true: Sentence("It is a semigroup, with the generator {}.", generator),
        S.false: Sentence(
            "It is not stochastic: its derivative at 0, {}, is no generator.", generator
        ),
    }
    otherwise = Sentence(
        "It is a stochastic semigroup for {}, with the generator {}.", condition, generator
    )
    return verdict(condition, generator, reasons.get(condition, otherwise))
