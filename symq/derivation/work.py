"""Recording the working while a result is computed.

A computing method takes a `Work` after `self`, and is decorated with `derivable`. Called as usual
it returns the value; `derive` runs the same code and keeps the steps.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, Concatenate, NamedTuple, ParamSpec, Self, TypeVar

from sympy import And, Basic, Expr, Piecewise, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.abbreviation import abbreviated
from symq.algebra.facts import Facts
from symq.derivation.step import Step
from symq.derivation.verdict import Verdict
from symq.errors import ModelError
from symq.notation.display import Displayable, Sentence, joined

P = ParamSpec("P")
R = TypeVar("R")
Owner = TypeVar("Owner")


@dataclass(frozen=True)
class Alias:
    """From here on, `expr` is written as `name`: a long normalizing sum as ``1/pi[0]``."""

    expr: Expr
    name: Expr
    where: Boolean = S.true


Note = Step | Alias
Pending = Note | Callable[[], Note | Iterable[Note]]


class Work:
    """The steps so far. A step given as a function is only built if someone asks to see it."""

    def __init__(self) -> None:
        self.entries: list[tuple[Work, Pending]] = []
        self.known: dict[Basic, Any] = {}
        self._keys: list[Any] = []
        # Each gives the values of the names in a formula that it knows, such as E[S] and S*.
        self.meanings: list[Callable[[Basic], Mapping[Any, Any]]] = []
        self.defined: dict[Symbol, Expr] = {}  # names, such as xi, that all later steps may use
        self.notes: dict[Any, list[Any]] = {}  # what a solver has shown so far, under its own key
        self.facts = Facts()
        self.conditions: list[Boolean] = []
        self.abbreviations: Mapping[Symbol, Expr] = {}
        self.synonyms: Mapping[Symbol, Expr] = {}  # defined for the reader, but not used in steps
        # The call's arguments as they were read: unlike text and lambdas, `subs` and pickle can
        # handle these.
        self.arguments: tuple[Any, ...] | None = None
        self.keywords: Mapping[str, Any] | None = None

    def add(self, pending: Pending) -> None:
        """Record a step."""
        self.entries.append((self, pending))

    def add_once(self, key: Any, pending: Pending) -> None:
        """Record a step that may be asked for again."""
        if key not in self._keys:
            self._keys.append(key)
            self.add(pending)

    def assume(self, facts: Facts) -> None:
        """Record what the steps take for granted."""
        self.facts = self.facts.joined(facts)

    def require(self, condition: Boolean) -> None:
        """Record a condition without which the result does not exist."""
        self.conditions.extend(c for c in And.make_args(condition) if c not in self.conditions)

    def include(self, other: "Work") -> None:
        """Take over the steps of an earlier computation, unless they are here already."""
        present = set(map(id, self.entries))
        self.entries.extend(entry for entry in other.entries if id(entry) not in present)
        self.known.update(other.known)
        self.defined |= other.defined
        self.meanings += [x for x in other.meanings if x not in self.meanings]
        self._keys += other._keys
        self.assume(other.facts)
        self.require(And(*other.conditions))
        self.abbreviations = other.abbreviations or self.abbreviations
        self.synonyms = other.synonyms or self.synonyms

    def definitions(self) -> dict[Symbol, Expr]:
        return {**self.synonyms, **self.abbreviations, **self.defined}

    def aliases(self) -> list[Alias]:
        return list(dict.fromkeys(x for _, x in self.entries if isinstance(x, Alias)))

    def presented(
        self, lines: Iterable[Sentence], condition: Boolean, *, aliases: bool = True
    ) -> list[Sentence]:
        """A result for display: abbreviated as its steps are, with its condition and a legend."""
        known = self.aliases() if aliases else []
        names = {x.expr: x.name for x in known}
        facts = self.facts.given(*self.conditions)

        def shortened(expr: Basic) -> Basic:
            return abbreviated(expr, self.abbreviations, facts)

        shown = [line.rewritten(lambda expr: shortened(expr.xreplace(names))) for line in lines]
        for name in dict.fromkeys(names.values()):
            if any(x.has(1 / name) for line in shown for x in line.formulas()):
                *special, general = (x for x in known if x.name == name)
                value = Piecewise(
                    *((1 / x.expr, x.where) for x in special), (1 / general.expr, True)
                )
                shown.append(Sentence("with {} = {}", 1 / name, shortened(value)))
        notes = [Sentence("for {}", shortened(condition))] * (condition is not S.true)
        formulas = [expr for line in (*shown, *notes) for expr in line.formulas()]
        if used := [x for x in self.abbreviations.items() if any(e.has(x[0]) for e in formulas)]:
            meanings = joined((Sentence("{} = {}", *pair) for pair in used), " and ")
            notes.append(Sentence("where {}", meanings))
        return [*shown, joined(notes)] if notes else shown

    def use(self, method: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> R:
        """Call a public method, and take over its steps."""
        result, work = recorded(method, *args, **kwargs)
        self.include(work)
        return result  # type: ignore[no-any-return]


class Origin(NamedTuple):
    """The call that gave a result."""

    owner: Any
    method: Any  # a name; without an owner, a function or a class
    args: tuple[Any, ...]
    kwargs: Mapping[str, Any]


def repeated(owner: Any, method: Any, args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> Any:
    """The result of making a call again."""
    return (method if owner is None else getattr(owner, method))(*args, **kwargs)


class Derived(Displayable):
    """A result with methods of its own. It keeps the steps and the call that led to it."""

    _work: Work | None = None
    _origin: Origin | None = None

    def _with_history(self, work: Work, origin: Origin) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _work=work, _origin=origin, _results={})
        return twin

    def _derive_display(self, work: Work) -> None:
        """Record the steps to the formula that is displayed, if that is found only on demand."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        # The call outlasts any change in how results are held, and needs no help with FLINT.
        return (repeated, tuple(self._origin)) if self._origin else super().__reduce_ex__(protocol)

    def __getstate__(self) -> dict[str, Any]:
        return without_results(self)


def without_results(owner: Any) -> dict[str, Any]:
    """The attributes of `owner` less its remembered results, for pickling."""
    return {name: value for name, value in vars(owner).items() if name != "_results"}


def derivable(
    method: Callable[Concatenate[Owner, Work, P], R],
) -> Callable[Concatenate[Owner, P], R]:
    """Give a method that records its steps a plain face without the `work` argument."""

    @wraps(method)
    def plain(self: Owner, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return _run(method, self, args, kwargs)[0]  # type: ignore[no-any-return]

    vars(plain).update(__signature__=_without_work(method), recording=method)
    return plain


def derivable_function(function: Callable[Concatenate[Work, P], R]) -> Callable[P, R]:
    """`derivable`, for a function that is no method."""

    def recording(*args: Any, **kwargs: Any) -> tuple[Any, Work]:
        work = Work()
        return _with_origin(
            function(work, *args, **kwargs), work, Origin(None, plain, args, kwargs)
        ), work

    @wraps(function)
    def plain(*args: P.args, **kwargs: P.kwargs) -> R:
        return recording(*args, **kwargs)[0]  # type: ignore[no-any-return]

    vars(plain).update(__signature__=_without_work(function), recording_function=recording)
    return plain


def _without_work(function: Callable[..., Any]) -> inspect.Signature:
    signature = inspect.signature(function)
    return signature.replace(
        parameters=[x for x in signature.parameters.values() if x.name != "work"]
    )


def _with_origin(result: Any, work: Work, origin: Origin) -> Any:
    if not isinstance(result, Derived):
        return result
    if work.arguments is not None:
        origin = origin._replace(args=work.arguments, kwargs=work.keywords or {})
    return result._with_history(work, origin)


def recorded(method: Any, *args: Any, **kwargs: Any) -> tuple[Any, Work]:
    """The result of a public computing method, and its steps."""
    if hasattr(method, "recording_function"):
        return method.recording_function(*args, **kwargs)  # type: ignore[no-any-return]
    if not (hasattr(method, "recording") and hasattr(method, "__self__")):
        raise ModelError(
            "derive takes a computing method of a model or a distribution, without calling it: "
            "derive(chain.stationary_distribution), or derive(law.moment, 2). "
            f"This is {getattr(method, '__name__', None) or 'a ' + type(method).__name__}."
        )
    return _run(method.recording, method.__self__, args, kwargs)


def _run(
    method: Any, owner: Any, args: tuple[Any, ...], kwargs: Mapping[str, Any]
) -> tuple[Any, Work]:
    # Models never change, so a distribution or a verdict is kept. Keys are plain words only.
    simple = all(isinstance(x, str) for x in (*args, *kwargs.values()))
    key = (method.__name__, args, *sorted(kwargs.items())) if simple else None
    results = vars(owner).setdefault("_results", {})
    if key in results:
        kept: tuple[Any, Work] = results[key]
        return kept
    work = Work()
    if isinstance(owner, Derived) and owner._work is not None:
        work.include(owner._work)
    result = method(owner, work, *args, **kwargs)
    result = _with_origin(result, work, Origin(owner, method.__name__, args, kwargs))
    if isinstance(result, Derived | Verdict) and key is not None:
        results[key] = result, work
    return result, work
