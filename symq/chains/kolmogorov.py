"""The forward and backward equations, with one index general."""

from sympy import Add, Basic, Derivative, Eq, Expr, Indexed, IndexedBase, S, Symbol, Tuple

from symq.algebra.facts import Facts
from symq.algebra.tidy import neat, product
from symq.chains.balance import Sides, regions
from symq.chains.flows import Flow, total_rate
from symq.chains.model import Model
from symq.chains.transients import signed
from symq.derivation.equations import Equation
from symq.errors import NoClosedFormError
from symq.notation.quantities import PI, Applied, entry


def kolmogorov_equations(model: Model, *, forward: bool) -> tuple[list[Equation], Expr, Symbol]:
    """The equations, the general unknown, and the time."""
    unused, discrete = model.setting.unused, model.discrete
    name = unused("n", "k", "t").name if discrete else unused("t", "u").name
    t = Symbol(name, nonnegative=True, **({"integer": True} if discrete else {}))
    fixed, moving = (unused("i", "x"), unused("j", "y"))[:: 1 if forward else -1]
    base = IndexedBase(unused("p", "P"))

    def unknown(indices: tuple[Basic, ...], time: Expr = t) -> Expr:
        state = indices[0] if len(indices) == 1 else Tuple(*indices)
        return Applied(base, *((fixed, state) if forward else (state, fixed)), time)

    def equation(here: Indexed, change: Expr, where: Basic = S.true) -> Equation:
        """`change` is what the generator, or P - I, gives; in terms of pi."""
        terms = [term.as_independent(Indexed, as_Add=False) for term in Add.make_args(change)]
        stay = Add(int(discrete), *(rate for rate, name in terms if name == here))
        rest = Add(*(product([rate, name]) for rate, name in terms if name != here))
        own = signed(neat(stay, model.facts), here)
        right = (rest + own).replace(lambda x: isinstance(x, Indexed), lambda x: unknown(x.indices))
        left = unknown(here.indices, t + 1) if discrete else Derivative(unknown(here.indices), t)
        return Equation(Eq(left, right, evaluate=False), where)

    if (system := model.rules) is not None:
        variables = system.variables

        def sides(facts: Facts) -> Sides:
            flow = (
                Flow(system, None, variables)
                if forward
                else Flow(system, variables, None, by_target=True)
            )
            return PI[variables], flow.weighted(facts) + signed(
                -total_rate(system, facts), PI[variables]
            )

        try:
            found = regions(sides, variables, system.region, model)
            return (
                [equation(x.equation.lhs, x.equation.rhs, x.where) for x in found],
                unknown(variables),
                t,
            )
        except NoClosedFormError:
            if not model.is_listable:
                raise
    table = model.table
    names = [entry(PI, state) for state in table.states.labels]
    records = [
        equation(
            names[i],
            Add(*(product([x, names[j]]) for j, x in {**others, i: -table.outflow(i)}.items())),
        )
        for i, others in enumerate(table.columns if forward else table.rows)
    ]
    return records, unknown((moving,)), t
