"""symq beside other exact solvers of parametric chains. Run `python tests/benchmarks/solvers.py`.

Each solve has a fresh process and a time limit. It is timed from the dict of rates to the
stationary probability of the first state, as a SymPy expression in lowest terms. Imports are not
timed, nor is reading Storm's answer into SymPy. Results are compared exactly, at a rational point.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from fractions import Fraction
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from statistics import geometric_mean

import sympy

sys.path.insert(0, str(Path(__file__).parents[1]))
import parametric

LIMIT = 40
SMALL = ["tandem 4", "shortest 4", "priority 4", "erlang 12", "ring 3"]
# Each with its target, as a multiple of the fastest peer's time on tandem 4.
LARGE = {"tandem 9": 1, "tandem 11": 4, "ring 20": 1, "complete 7": 4, "rational_tandem 31": 1}
OTHER = {"hitting_time": "tandem 7", "absorption": "tandem 7", "resolvent": "tandem 4"}


def states_of(rates):
    return list(dict.fromkeys(state for pair in rates for state in pair))


def generator(rates):
    place = {state: i for i, state in enumerate(states_of(rates))}
    matrix = sympy.zeros(len(place))
    for (source, target), rate in rates.items():
        matrix[place[source], place[target]] += rate
        matrix[place[source], place[source]] -= rate
    return matrix


def symq(rates):
    return import_module("symq").CTMC(rates).stationary_distribution()[states_of(rates)[0]]


def hitting_time(rates):
    states = states_of(rates)
    return import_module("symq").CTMC(rates).hitting_time(states[-1], start=states[0]).mean()


def absorption(rates):
    first, second, *_, last = states_of(rates)
    return import_module("symq").CTMC(rates).hitting_probability(last, start=second, avoid=first)


def resolvent(rates):
    first = states_of(rates)[0]
    return import_module("symq").CTMC(rates).resolvent(first, first, sympy.Symbol("s"))


def domain_matrix(rates):
    matrix = sympy.polys.matrices.DomainMatrix.from_Matrix(generator(rates).T)
    weights, field = matrix.nullspace().to_list()[0], matrix.domain.get_field()
    top, bottom = (field.convert(x, matrix.domain) for x in (weights[0], sum(weights)))
    return field.to_sympy(top / bottom)


def sympy_stats(rates):
    matrix = generator(rates)
    chain = import_module("sympy.stats").ContinuousMarkovChain("X", [*range(matrix.rows)], matrix)
    return sympy.cancel(chain.limiting_distribution()[0])


def storm(rates):
    """The mean stay in the first state over the mean time of a cycle, by state elimination."""
    stormpy, place = import_module("stormpy"), {x: i for i, x in enumerate(states_of(rates))}
    end, rows = len(place), {}
    for (source, target), rate in rates.items():
        rows.setdefault(place[source], {})[place[target] or end] = rate
    lines = [
        "dtmc",
        *(f"const double {x};" for x in set(rates.values())),
        "module chain",
        f"s: [0..{end}] init 0;",
        f"[] s={end} -> true;",
    ]
    for i, row in rows.items():
        lines.append(
            f"[] s={i} -> "
            + " + ".join(f"{x}/({sum(row.values())}): (s'={j})" for j, x in row.items())
            + ";"
        )
    lines += [
        "endmodule",
        "rewards",
        *(f"s={i}: 1/({sum(row.values())});" for i, row in rows.items()),
        "endrewards",
    ]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "chain.pm").write_text("\n".join(lines))
        program = stormpy.parse_prism_program(str(path))
    (question,) = stormpy.parse_properties(f"R=? [F s={end}]", program)
    model = stormpy.build_model[stormpy.RationalFunction](program, [question])
    cycle = stormpy.model_checking(model, question, only_initial_states=True)[
        model.initial_states[0]
    ]
    return lambda: (
        1 / (sum(rows[0].values()) * sympy.sympify(str(cycle), {x.name: x for x in rates.values()}))
    )


def at_a_point(expr):
    if expr.is_Symbol:
        return Fraction(3 + sum(expr.name.encode()) % 89, 7)
    if expr.is_Rational:
        return Fraction(expr.p, expr.q)
    parts = list(map(at_a_point, expr.args))
    return parts[0] ** parts[1] if expr.is_Pow else sum(parts) if expr.is_Add else sympy.prod(parts)


def solve_here(solver, model, size):
    rates, solve = getattr(parametric, model)(int(size)), globals()[solver]
    solve(parametric.line(3))  # the imports
    if solver in ("symq", *OTHER):
        import_module("numpy")
    start = time.perf_counter()
    found = solve(rates)
    seconds, memory = (
        time.perf_counter() - start,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    value = hash(at_a_point(found if isinstance(found, sympy.Expr) else found()))
    print(json.dumps([seconds, value, memory / 2 ** (30 if sys.platform == "darwin" else 20)]))


def run(solver, model):
    """The seconds, a hash of the value and the gigabytes; None past the limit."""
    try:
        done = subprocess.run(
            [sys.executable, __file__, solver, *model.split()], capture_output=True, timeout=LIMIT
        )
    except subprocess.TimeoutExpired:
        return None
    assert not done.returncode, done.stderr.decode()
    return json.loads(done.stdout.splitlines()[-1])


def shown(result):
    return f"{result[0]:.3g} s" if result else f"none in {LIMIT} s"


def table():
    peers = ["domain_matrix", "sympy_stats", *["storm"] * bool(find_spec("stormpy"))]
    print("| model | symq |", " | ".join(peers), "| ratio |\n|" + " --- |" * (len(peers) + 3))
    fastest, ratios = {}, []
    for model in SMALL:
        own, *others = (run(solver, model) for solver in ("symq", *peers))
        assert all(x[1] == own[1] for x in others if x), f"The results for {model} differ."
        fastest[model] = min((x[0] for x in others if x), default=LIMIT)
        ratios.append(fastest[model] / own[0])
        print(
            f"| {model} |",
            " | ".join(map(shown, (own, *others))),
            f"| {ratios[-1]:,.0f} times as fast |",
            flush=True,
        )
    blank, unit = " |" * len(peers), fastest[SMALL[0]]
    for model, target in LARGE.items():
        own = run("symq", model)
        result = f"{own[0] / unit:.2g} Y, target {target} Y; {own[2]:.1f} GB" if own else ""
        print(f"| {model} | {shown(own)} |{blank} {result} |", flush=True)
    short, long = (run("symq", f"line {size}") for size in (200, 2000))
    print(f"| line 2000 | {shown(long)} |{blank} {long[0] / short[0]:.1f} times line 200 |")
    for question, model in OTHER.items():
        print(f"| {model}, {question} | {shown(run(question, model))} |{blank} |")
    print(
        f"\nY = {unit:.3g} s. The geometric mean of the first ratios is "
        f"{geometric_mean(ratios):,.0f}."
    )


if __name__ == "__main__":
    solve_here(*sys.argv[1:]) if sys.argv[1:] else table()
