"""The law of the number of visits to one state."""

from sympy import Expr, Or

from symq.algebra.cases import cases, piecewise, resolved
from symq.algebra.conditions import all_of, by_signs, positive_when
from symq.algebra.facts import Facts
from symq.algebra.tidy import neat
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.formulas import CountFormula, Parts
from symq.distributions.setting import Setting
from symq.errors import ModelError
from symq.notation.display import Sentence, text


def visit_law(work: Work, setting: Setting, reach: Expr, back: Expr) -> Distribution:
    """Geometric, from the chance to `reach` the state at all and that to come `back` to it."""
    z = setting.unused("z", "x")

    def generating(facts: Facts) -> Expr | None:
        first, again = resolved(reach, facts), resolved(back, facts)
        leaves = again != 1
        if again != back:  # a branch of a formula may reach 1 at its edge
            leaves = facts.require(positive_when(1 - again, facts))
        if first != 0 and not leaves:
            return None
        return neat(1 - first, facts) + neat(first * (1 - again), facts) * z / (1 - again * z)

    finite = [case for case in cases(generating, setting.facts) if case.value is not None]
    if not finite:
        never = "" if reach == 1 else f" with probability {text(reach)}"
        raise ModelError(f"This state is recurrent: its visits are infinitely many{never}.")
    regions = (all_of(case.conditions, setting.facts) for case in finite)
    condition = Or(*by_signs(regions, either=True))
    work.require(condition)
    pgf = piecewise(finite)
    law = CountFormula(
        setting.unused("V", "X"), setting, condition, lambda x: pgf.xreplace({z: x}), Parts(())
    )
    words = Sentence(
        "By the strong Markov property, each visit is followed by another with the probability of "
        "a return. So if the state is reached, the number {} of its visits is geometric:",
        law._subject,
    )
    work.add(lambda: law._definition(work, words))
    return law
