"""Rules that have one formula in all states, and chains that a function of the state makes."""

from dataclasses import replace

from sympy import Add, And, Expr, Piecewise, S, Symbol, Tuple
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import BRANCHING, cases, decided, resolved
from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.algebra.substitution import instantiated
from symq.chains.model import Model
from symq.chains.rules import Move, RuleSystem, State
from symq.errors import NoClosedFormError


def uniform_moves(model: Model) -> list[Move] | None:
    """The moves without conditions, if each rate is 0 anyway where its move is off."""
    system = model.rules
    if system is None:
        return None
    found = []
    for move in system.moves:
        inside, enabled = system.inside(model.facts, move), system.enabled(move)
        rate = decided(move.rate, inside.given(enabled))

        def agrees(
            known: Facts, move: Move = move, rate: Expr = rate, enabled: Boolean = enabled
        ) -> bool:
            actual = resolved(Piecewise((move.rate, enabled), (0, True)), known)
            return is_zero(actual - rate, known) or all(
                map(
                    known.decide,
                    map(
                        lambda a, b: a - b >= 0,
                        (*move.target, *system.variables),
                        (*system.variables, *move.target),
                    ),
                )
            )

        if Tuple(rate, *move.target).has(*BRANCHING) or Tuple(*(move.over or ())).has(
            *system.variables
        ):
            return None
        if not all(x.value or x.facts.impossible() for x in cases(agrees, inside)):
            return None
        found.append(replace(move, rate=rate, guard=S.true))
    return found


def steps_of_walk(model: Model) -> dict[State, Expr] | None:
    """The rate of each step, if the steps are finitely many and do not depend on the state."""
    system, moves = model.rules, uniform_moves(model)
    if system is None or moves is None:
        return None
    found: dict[State, Expr] = {}
    for move in moves:
        shift = system.shift(move)
        if (
            move.over
            or shift is None
            or move.rate.has(*system.variables)
            or (not Tuple(*shift).is_number and Tuple(*shift).free_symbols)
        ):
            return None
        if any(shift):
            found[shift] = found.get(shift, S.Zero) + move.rate
    return found


def projected(model: Model, form: Expr) -> Model:
    """The chain of a sum of the variables, if its moves depend on nothing else."""
    system = model.rules
    assert system is not None
    variables = system.variables
    pivot = next((x for x in variables if form.diff(x) in (1, -1)), None)
    refusal = NoClosedFormError(f"By itself, {form} is no Markov chain that could be found.")
    if (
        pivot is None
        or not all(form.diff(x).is_Integer for x in variables)
        or system.where is not S.true
    ):
        raise refusal
    if form == pivot:
        d, span = pivot, system.spans[variables.index(pivot)]
    else:
        d = Symbol(model.setting.unused("d", "x", "y").name, integer=True)
        ends = [
            [form.diff(x) * end for end in ends][:: 1 if form.diff(x) > 0 else -1]
            for x, *ends in system.spans
            if form.has(x)
        ]
        offset = form.xreplace(dict.fromkeys(variables, S.Zero))
        span = d, Add(offset, *(x[0] for x in ends)), Add(offset, *(x[1] for x in ends))
    back, moves = {pivot: (pivot + (d - form) / form.diff(pivot)).expand()}, []
    for move in system.moves:
        inside = system.inside(model.facts, move)
        if (change := (system.at(form, move.target) - form).expand()) != 0:
            guard = And(*(x for x in And.make_args(system.enabled(move)) if not inside.decide(x)))
            target, rate, guard = (instantiated(x, back) for x in (form + change, move.rate, guard))
            moves.append(
                Move(
                    (target.expand(),),
                    rate.expand() if rate.has(*set(variables) - {d}) else rate,
                    guard,
                    move.over,
                    move.label,
                )
            )
    if Tuple(*span[1:], *(x for move in moves for x in move.formulas())).has(*set(variables) - {d}):
        raise refusal
    return replace(
        model,
        source=RuleSystem((span,), S.true, tuple(moves)),
        setting=replace(model.setting, variables=(d,)),
    )


def form_of(events: Boolean, variables: tuple[Symbol, ...]) -> Expr | None:
    """The one sum of the variables that the events are about, if there is one."""
    forms = {
        (x.lhs - x.rhs).expand().as_independent(*variables, as_Add=True)[1]
        for x in events.atoms(Relational)
    }
    forms = {-x if x.could_extract_minus_sign() else x for x in forms}
    return forms.pop() if len(forms) == 1 else None
