"""Little's law by itself, for a system of which only two averages are known."""

from typing import Any

from sympy import Expr

from symq.algebra.tidy import neat
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work, derivable_function
from symq.distributions.setting import Setting
from symq.errors import ModelError
from symq.notation.display import Sentence, text
from symq.notation.inputs import Vocabulary


@derivable_function
def littles_law(work: Work, *, size: Any = None, rate: Any = None, time: Any = None) -> Expr:
    """From two of the mean `size`, the `rate` of entries and the mean `time` inside, the third.

    >>> littles_law(size=6, rate="lam")
    6/lambda
    """
    asked = {"size": size, "rate": rate, "time": time}
    given = {what: x for what, x in asked.items() if x is not None}
    if len(given) != 2:
        raise ModelError("Give two of size, rate and time. Little's law then gives the third.")
    words = Vocabulary().learn(list(given.values()))
    values = {what: words.expression(x, f"The {what}") for what, x in given.items()}
    setting = Setting().including(*values.values())
    for what, value in values.items():
        if setting.facts.is_positive(-value):
            raise ModelError(f"The {what} cannot be negative, but is {text(value)}.")
        if value == 0 and what != "size" and "size" in values:
            raise ModelError(f"With a {what} of 0, Little's law does not give the third average.")

    names = {
        "size": setting.unused("L", "N"),
        "rate": setting.unused("lambda", "X"),
        "time": setting.unused("W", "T"),
    } | {what: x for what, x in values.items() if x.is_Symbol}
    (missing,) = asked.keys() - given.keys()
    first, second = values.values()
    result = neat(first * second if missing == "size" else first / second, setting.facts)
    values[missing] = result
    work.known.update({names[what]: x for what, x in values.items() if names[what] != x})
    law = Sentence(
        "By Little's law, the mean size {} is the rate {} of entries times the mean time {}:",
        *names.values(),
    )
    product = equal(names["size"], names["rate"] * names["time"])
    work.add(step(law, product, theorem="Little's law", verbatim=True))
    work.add(step("Hence", equal(names[missing], result), verbatim=True))
    return result
