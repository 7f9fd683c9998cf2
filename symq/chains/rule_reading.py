"""Rule systems from what users write, and what their rates demand of the parameters."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from sympy import And, Basic, Expr, Function, Le, Max, Min, S, Sum, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import cases, resolved
from symq.algebra.conditions import all_of
from symq.algebra.facts import Facts, between
from symq.algebra.products import index_symbol
from symq.algebra.regions import bounds_on, described, positive_throughout
from symq.algebra.substitution import UNDEFINED, instantiated
from symq.algebra.terms import convergence
from symq.algebra.tidy import tidy
from symq.chains.flows import total_rate
from symq.chains.reading import setting_of
from symq.chains.rules import Move, Rule, RuleSystem, Span
from symq.distributions.setting import Setting
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Range, Sentence, text
from symq.notation.inputs import Vocabulary
from symq.notation.names import canonical, split_name


def read_rules(
    variables: Any, rules: Any, where: Any, assuming: Any
) -> tuple[RuleSystem, Setting, Boolean]:
    """The system, its setting, and the condition that the user assumes."""
    if not isinstance(variables, Mapping) or not variables:
        raise ModelError("Give the variables with their ranges, such as {n: (0, K), m: (0, oo)}.")
    rules = [rules] if isinstance(rules, Rule) else rules
    rules = list(rules) if hasattr(rules, "__iter__") else [rules]
    for rule in rules:
        if not isinstance(rule, Rule) or not isinstance(rule.update, Mapping):
            shown = rule.update if isinstance(rule, Rule) else rule
            raise ModelError(f"A rule is written like Rule({{n: n + 1}}, lam), not {shown!r}.")
    words = Vocabulary().learn([list(variables), variables, where, assuming])
    words.learn([[list(r.update), r.update, r.rate, r.when, r.over] for r in rules])
    names = [_counter(name, ends, words) for name, ends in variables.items()]
    if len(set(names)) < len(names):
        raise ModelError(f"A variable is listed twice among {', '.join(map(text, names))}.")
    spans = tuple(_span(x, ends, words) for x, ends in zip(names, variables.values(), strict=True))
    moves = tuple(_move(rule, names, words) for rule in rules)
    system = folded(RuleSystem(spans, words.condition(where, "where"), moves))
    assumed = words.condition(assuming, "assuming")
    if assumed.has(*names):
        raise ModelError("assuming= is about parameters. Restrict the states with where=.")
    indices = {move.over[0] for move in moves if move.over}
    words = Vocabulary(x for x in words.meanings.values() if x not in indices)
    return system, setting_of(words, tuple(names), Facts().counting(system.sizes), assumed), assumed


def _counter(name: Any, ends: Any, words: Vocabulary) -> Symbol:
    """The symbol of a variable or an index. One given by name gets assumptions that fit."""
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise ModelError(f"The range of {name} is a pair such as (0, oo), not {ends!r}.")
    symbol = Vocabulary(words.meanings.values()).read(name, "A variable")
    if not isinstance(symbol, Symbol):
        raise ModelError(f"A variable is a symbol or its name, not {name!r}.")
    if isinstance(name, str) and canonical(symbol.name) not in words.meanings:
        low = Vocabulary(words.meanings.values()).expression(ends[0], "A bound", infinite=True)
        symbol = index_symbol(symbol.name, low)
    words.learn(symbol)
    return symbol


def _span(x: Symbol, ends: Any, words: Vocabulary) -> Span:
    low, high = (words.expression(end, f"A bound of {text(x)}", infinite=True) for end in ends)
    check_span((x, low, high))
    return x, low, high


def check_span(span: Span) -> None:
    x, low, high = span
    stated = f"The range of {text(x)}, from {text(low)} to {text(high)},"
    if any(end.is_finite and end.is_integer is False for end in (low, high)):
        raise ModelError(f"{stated} must have whole numbers as its ends.")
    if low is S.Infinity or high is S.NegativeInfinity or (low - high).is_positive:
        raise ModelError(f"{stated} is empty.")
    signs = {
        "positive": x.is_positive and low.is_extended_nonpositive,
        "nonnegative": x.is_nonnegative and low.is_extended_negative,
        "nonpositive": x.is_nonpositive and high.is_extended_positive,
        "not an integer": x.is_integer is False,
    }
    for sign in (sign for sign, clashes in signs.items() if clashes):
        raise ModelError(
            f'{stated} contradicts its symbol, which is {sign}. Use Symbol("{x.name}", '
            "integer=True), or give the variable by its name."
        )


def _move(rule: Rule, variables: list[Symbol], words: Vocabulary) -> Move:
    over = None
    if rule.over is not None:
        if not isinstance(rule.over, tuple | list) or len(rule.over) != 3:
            raise ModelError(f"over is a triple such as (k, 1, oo), not {rule.over!r}.")
        over = _span(_counter(rule.over[0], rule.over[1:], words), rule.over[1:], words)
        if over[0] in variables:
            raise ModelError(f"The index of over, {text(over[0])}, is a variable of the chain.")
    target = dict(zip(variables, variables, strict=True))
    for name, value in rule.update.items():
        if (x := words.read(name, "A variable")) not in target:
            listed = ", ".join(map(text, variables))
            raise ModelError(f"A rule changes {text(x)}, but the variables are {listed}.")
        target[x] = words.expression(value, f"The new value of {text(x)}")
        if (target[x] - x).is_number and not (target[x] - x).is_Integer:
            raise ModelError(f"The new value of {text(x)}, {text(target[x])}, is no integer.")
    if not isinstance(rule.label, Hashable):
        raise ModelError(f"The label of a rule is a word or a number, not {rule.label!r}.")
    rate = words.expression(rule.rate, "The rate of a rule")
    if isinstance(rule.rate, str) and len(variables) == 1:
        rate = _with_functions(rate, variables[0], words)
    guard = words.condition(rule.when, "The condition of a rule")
    return Move(tuple(target.values()), rate, guard, over, rule.label)


def _with_functions(rate: Expr, n: Symbol, words: Vocabulary) -> Expr:
    """In text, ``lambda_n`` is a rate that depends on the variable n."""
    for x in rate.atoms(Symbol):
        stem, subscripts = split_name(x.name) or ("", ())
        if subscripts == (canonical(n.name),):
            words.meanings.pop(canonical(x.name), None)
            rate = rate.xreplace({x: Function(stem)(n)})
    words.learn(rate)
    return rate


def folded(system: RuleSystem) -> RuleSystem:
    """With one variable, a condition such as ``n <= K`` is part of the range."""
    if len(system.spans) > 1 or system.where is S.true:
        return system
    ((x, low, high),) = system.spans
    facts = Facts().counting(system.sizes).ranging(x)
    lows, highs = (bounds_on(x, side, system.where, facts) for side in (-1, 1))
    if len(lows) + len(highs) < len(And.make_args(system.where)):
        return system
    return replace(system, spans=((x, Max(low, *lows), Min(high, *highs)),), where=S.true)


def substituted_rules(system: RuleSystem, values: Mapping[Basic, Basic]) -> RuleSystem:
    """The system at other parameters."""

    def put(span: Span) -> Span:
        result = span[0], instantiated(span[1], values), instantiated(span[2], values)
        check_span(result)
        return result

    moves = (
        Move(
            tuple(instantiated(x, values) for x in move.target),
            instantiated(move.rate, values),
            instantiated(move.guard, values),
            move.over and (move.over[0], *(instantiated(x, values) for x in move.over[1:])),
            move.label,
        )
        for move in system.moves
    )
    spans = tuple(map(put, system.spans))
    return RuleSystem(spans, instantiated(system.where, values), tuple(moves), system.complete)


def validity(system: RuleSystem, facts: Facts, *, discrete: bool) -> Boolean:
    """What the parameters must satisfy for the rules to be a chain. Refuses a negative rate."""
    filled = [
        Le(low, high)
        for _, low, high in system.spans
        if not (high - low).has(S.Infinity, *system.variables)
    ]
    if (demand := all_of(filled, facts)) is S.false or system.inside(facts).impossible():
        raise ModelError(f"No state satisfies {Sentence('{}', Range(system.region))}.")
    facts = facts.given(demand)
    demands = [demand, *(d for m in system.moves for d in _rate_demands(system, m, facts))]
    if discrete:
        demands += _leftover_demands(system, facts.given(*demands))
    if (condition := all_of(demands, replace(facts, conditions=()))) is S.false:
        raise ModelError("No values of the parameters make all the rates of the rules positive.")
    return condition


def _rate_demands(system: RuleSystem, move: Move, facts: Facts) -> Iterator[Boolean]:
    indices = [*system.variables, *(move.over or ())[:1]]
    span = between(move.over[1], move.over[0], move.over[2]) if move.over else S.true
    inside, enabled = system.inside(facts, move), system.enabled(move)

    def rate(known: Facts) -> Expr:
        return resolved(move.rate, known) if known.require(resolved(enabled, known)) else S.Zero

    for case in cases(rate, inside):
        region, pinned = described([system.region, span, *case.conditions], indices, facts)
        value = instantiated(case.value, pinned)
        fault = f"The rate {text(move.rate)} is {{}} in some of the states"
        if value.has(*UNDEFINED) or _has_pole(value, region, indices, facts):
            raise ModelError(fault.format("undefined") + ". Say where the rule applies.")
        if (demand := _demand(value, region, indices, facts, strict=True)) is S.false:
            hint = " End the range where it reaches 0, or write Max(..., 0)."
            raise ModelError(fault.format("negative") + "." + hint * value.has(*indices))
        yield demand
        for k, low, _ in (
            [move.over] if move.over and not bounds_on(move.over[0], 1, region, inside) else []
        ):
            finite = convergence(value, k, low, case.facts.given(demand))
            if finite is S.false:
                raise ModelError(
                    f"The rates {text(move.rate)} have an infinite sum over {text(k)}."
                )
            yield S.true if finite.has(Sum, *indices) else finite


def _has_pole(rate: Expr, region: Boolean, indices: list[Symbol], facts: Facts) -> bool:
    """Whether the rate divides by zero where a variable is least, as ``lam/n`` does at 0."""
    lows = ((x, low) for x in indices for low in bounds_on(x, -1, region, facts.counting(indices)))
    return any(instantiated(rate, {x: low}).has(*UNDEFINED) for x, low in lows)


def _demand(
    value: Expr, region: Boolean, indices: list[Symbol], facts: Facts, *, strict: bool
) -> Boolean:
    """When `value` is positive in the region. A region that needs conditions demands nothing."""
    facts = replace(facts, variables=facts.variables | set(indices))
    if value == 0 or any(not part.has(*indices) for part in And.make_args(region) if part.args):
        return S.true
    demand = positive_throughout(value, region, indices, facts, strict=strict)
    if demand is S.false and strict:
        return positive_throughout(value, region, indices, facts, strict=False)
    return demand


def _leftover_demands(system: RuleSystem, facts: Facts) -> list[Boolean]:
    try:
        found = cases(lambda known: total_rate(system, known, loops=True), system.inside(facts))
    except NoClosedFormError:
        return []
    demands = []
    for case in found:
        region, pinned = described([system.region, *case.conditions], system.variables, facts)
        total = tidy(instantiated(case.value, pinned), case.facts)
        if not total.has(Sum):
            demands.append(_demand(1 - total, region, list(system.variables), facts, strict=False))
        if S.false in demands:
            raise ModelError(
                f"For {Sentence('{}', Range(region))} the probabilities add up to {text(total)}, "
                "which exceeds 1."
            )
    return demands
