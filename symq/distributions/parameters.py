"""Reading and checking the parameters of a named law."""

from collections.abc import Sequence
from typing import Any

from sympy import Add, Expr, S
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import decided
from symq.algebra.conditions import positive_when
from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Origin, Work
from symq.distributions.base import Distribution
from symq.distributions.setting import Setting
from symq.errors import ModelError
from symq.notation.display import Sentence, joined, text
from symq.notation.inputs import Vocabulary, has_floats


class Parameters:
    """What validity demands of symbols is assumed, and numbers that break it are refused."""

    def __init__(self, owner: str, *given: Any) -> None:
        self.owner, self.facts = owner, Facts()
        self.words = Vocabulary().learn([x.tolist() if hasattr(x, "tolist") else x for x in given])

    def setting(self) -> Setting:
        return Setting(tuple(self.words.meanings.values()), facts=self.facts)

    def demand(self, gap: Expr, fault: str, *, strict: bool = False) -> None:
        """Assume ``gap > 0`` of symbols. A number may also be 0, unless `strict`."""
        condition: Boolean = positive_when(gap, self.facts, strict=strict or not gap.is_number)
        if condition is S.false and (strict or not is_zero(gap, self.facts)):
            raise ModelError(f"{self.owner}: {fault}.")
        self.facts = self.facts.given(condition if condition is not S.false else S.true)

    def number(self, value: Any, name: str, *, zero: bool = False, infinite: bool = False) -> Expr:
        result = self.words.expression(value, f"The {name} of {self.owner}", infinite=infinite)
        least = "0 or more" if zero else "positive"
        if result is not S.Infinity and not (zero and self.facts.is_nonnegative(result)):
            self.demand(result, f"the {name} must be {least}, not {text(result)}", strict=not zero)
        return result

    def count(self, value: Any, name: str, *, zero: bool = False) -> Expr:
        result = self.number(value, name, zero=zero)
        if result.is_integer is False:
            raise ModelError(
                f"{self.owner}: the {name} must be a whole number, not {text(result)}."
            )
        self.facts = self.facts.counting(result.free_symbols if result.is_Symbol else ())
        return result

    def probability(self, value: Any, name: str = "probability", *, zero: bool = True) -> Expr:
        result = self.number(value, name, zero=zero)
        self.demand(1 - result, f"the {name} must be at most 1, not {text(result)}")
        return result

    def listed(self, values: Any, name: str, length: int | None = None) -> list[Any]:
        if isinstance(values, str | dict | set) or not hasattr(values, "__len__"):
            raise ModelError(f"{self.owner}: the {name} come as a list, not as {values!r}.")
        found = list(values.flat) if hasattr(values, "ndim") else list(values)
        if len(found) != length if length is not None else not found:
            wanted = "at least one" if length is None else length
            raise ModelError(f"{self.owner}: there are {len(found)} {name}, but it needs {wanted}.")
        return found

    def shares(self, values: Sequence[Any], *, whole: bool = True) -> list[Expr]:
        """Probabilities that sum to one, or without `whole` to at most one."""
        found = [self.probability(value) for value in values]
        excess = Add(*found) - 1
        if excess.is_number and abs(excess) <= 1e-9 and any(map(has_floats, values)):
            found[found.index(max(found))] -= excess
        elif not is_zero(excess, self.facts):
            fault = f"the probabilities sum to {text(excess + 1)}, not 1"
            if whole:
                hint = ". Write the last as 1 minus the others" * bool(excess.free_symbols)
                raise ModelError(f"{self.owner}: {fault}{hint}.")
            self.demand(-excess, fault)
        return found


class Named(Distribution):
    """A law that is built by calling its class."""

    def _start(self, given: Parameters, *arguments: Any) -> None:
        Distribution.__init__(self, given.setting().unused("X", "Y"), given.setting())
        self._origin, self._work = Origin(None, type(self), arguments, {}), Work()
        self._work.assume(given.facts)

    def _stated(self, work: Work, name: Expr, value: Expr) -> Expr:
        result = work.known[name] = decided(value, self._setting.facts)
        work.add(lambda: step(Sentence("For the law {},", self._lines()[0]), equal(name, result)))
        return result

    def _lines(self) -> Sequence[Sentence]:
        assert self._origin is not None
        _, build, arguments, _ = self._built or self._origin
        line = Sentence(build.__name__ + "({})", joined(map(_shown, arguments)))
        return [line if self.condition is S.true else line + Sentence(" for {}", self.condition)]


def _shown(argument: Any) -> Any:
    if isinstance(argument, Distribution):
        return argument._lines()[0]
    if isinstance(argument, list):
        return Sentence("({})", joined(map(_shown, argument)))
    return argument
