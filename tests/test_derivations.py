from dataclasses import replace

import pytest
from support import compiled
from sympy import Eq, Function, Symbol

from symq import CTMC, DTMC, ModelError, Queue, derive, latex
from symq.abc import lam, mu, n, nu, p, z

HOSTILE = [r"\input{x}", "a_b & 50% #1", "$x$ {~^}", "<b>ü</b>"]


def machine():
    return CTMC(
        {("idle", "busy"): lam, ("busy", "idle"): mu, ("busy", "off"): nu, ("off", "idle"): 1}
    )


CALLS = {
    "finite law": lambda: derive(machine().stationary_distribution),
    "finite event": lambda: derive(
        machine().stationary_distribution().probability, {"idle", "off"}
    ),
    "discrete": lambda: derive(DTMC([[1 - p, p], [1, 0]]).stationary_distribution().variance),
    "cycle": lambda: derive(machine().reversibility),
    "measure": lambda: derive(Queue("M/M/c").chain().reversibility),
    "equations": lambda: derive(machine().balance_equations().solve),
    "pgf": lambda: derive(Queue("M/M/oo").system_size().pgf, z),
    "M/M/1/K": lambda: derive(Queue("M/M/1/K").sojourn_time().mean),
    "M/M/c": lambda: derive(Queue("M/M/c").waiting_time().mean),
    "M/M/c/K": lambda: derive(Queue("M/M/c/K").utilization),
    "Engset": lambda: derive(Queue("M/M/c/c/N").blocking_probability),
    "repair": lambda: derive(Queue("M/M/1//N").throughput),
    "any rates": lambda: derive(
        CTMC.birth_death(Function("f")(n), Function("g")(n), n).stationary_distribution
    ),
    "odd names": lambda: derive(
        CTMC(
            dict.fromkeys(zip(HOSTILE, HOSTILE[1:] + HOSTILE[:1], strict=True), Symbol("x%y"))
        ).stationary_distribution
    ),
}


def test_the_finite_buffer_reads_like_a_lecture():
    assert repr(derive(Queue("M/M/1/K").system_size)).splitlines() == [
        "1. From state n the chain moves up at rate λ (n < K) and down at rate μ (n > 0).",
        "2. The flows across the cut between n and n + 1 balance:",
        "      λ π_n = μ π_{n+1},  0 ≤ n < K",
        "3. With ρ = λ/μ, iterating gives",
        "      π_n = π_0 ρ^n,  0 ≤ n ≤ K",
        "4. The probabilities sum to one:",
        "      1 = π_0 Σ_{n=0}^{K} ρ^n = (1 - ρ^(K+1)) π_0/(1 - ρ),  ρ ≠ 1",
        "      1 = (K + 1) π_0,  ρ = 1",
        "5. Hence",
        "      π_n = (1 - ρ) ρ^n/(1 - ρ^(K+1)),  0 ≤ n ≤ K, ρ ≠ 1",
        "      π_n = 1/(K + 1),  0 ≤ n ≤ K, ρ = 1",
    ]


def test_many_servers_end_in_the_textbook_form():
    last = derive(Queue("M/M/c").system_size).steps[-1]
    assert "π_0 = 1/(Σ_{k=0}^{c-1} a^k/k! + a^c/(c! (1 - ρ)))" in repr(last)


@pytest.mark.parametrize("name", CALLS)
def test_derivations_verify(name):
    assert CALLS[name]().verify().holds


@pytest.mark.parametrize("name", ["finite law", "M/M/1/K", "M/M/c", "Engset"])
def test_an_altered_step_fails(name):
    working = CALLS[name]()
    for place, step in enumerate(working.steps):
        if step.equations:
            first, *rest = step.equations
            altered = replace(step, equations=(Eq(first.lhs, 2 * first.rhs, evaluate=False), *rest))
            steps = (*working.steps[:place], altered, *working.steps[place + 1 :])
            verdict = replace(working, steps=steps).verify()
            assert verdict.holds is False and f"Step {place + 1} is wrong" in repr(verdict)


def test_cited_theorems_are_listed():
    assert "rests on Little's law" in repr(CALLS["M/M/c"]().verify())


def test_the_result_is_that_of_the_plain_call():
    size = Queue("M/M/c").system_size()
    working = derive(size.mean)
    assert working.result == size.mean() and working.condition == size.condition
    assert {x.name for x in working.definitions} == {"a", "rho"}
    with pytest.raises(ModelError, match="without calling it"):
        derive(size.mean())


def test_state_names_stay_text():
    working = CALLS["odd names"]()
    assert r"\input{" not in working.latex() and "<b>" not in working.markdown()


def test_the_latex_compiles(tmp_path):
    shown = [machine(), Queue("M/M/c").summary(), Queue("M/M/c/K").chain().generator_matrix()]
    body = [call().latex() for call in CALLS.values()] + [rf"\[{latex(x)}\]" for x in shown]
    head = r"\documentclass{article}\usepackage{amsmath,amssymb}\begin{document}"
    assert "Output written" in compiled("\n".join([head, *body, r"\end{document}"]), tmp_path)


def test_the_working_of_a_passage_shows_its_first_step_equations():
    chain = CTMC({(0, 1): lam, (1, 0): nu, (1, 2): mu})
    assert "(λ + s) φ_0(s) = λ φ_1(s)" in str(derive(chain.hitting_time, 2, start=0))
