"""Documents: what they hold, that it compiles and fits, and that text stays text."""

import re
import shutil

import pytest
from support import compiled, need_tex
from sympy import Add, Eq, Matrix, expand, oo, symbols

from symq import (
    CTMC,
    DTMC,
    Document,
    Exercise,
    LossNetwork,
    ModelError,
    Network,
    Poisson,
    Queue,
    Rule,
    SymqError,
    check,
    derive,
    draw,
    notes,
    parse,
    plot,
)
from symq.abc import K, lam, m, mu, n, nu, p, rho, t
from symq.notation.layout import formula_lines

ODD = ["a_b", "50% & #1", r"\input{x}", "<b>$é$ λ^~", "ą 東 [x] a--b |`"]
XS = symbols("x1:9")
TANDEM = [Rule({n: n + 1}, lam), Rule({n: n - 1, m: m + 1}, mu), Rule({m: m - 1}, nu)]


def odd_chain(rate=lam):
    return CTMC(dict.fromkeys(zip(ODD, ODD[1:] + ODD[:1], strict=True), rate))


def every_kind():
    tandem, odd = CTMC.from_rules({n: (0, 2), m: (0, 1)}, TANDEM), odd_chain()
    network = Network([mu, nu], [[0, p], [1, 0]], arrivals=[lam, 0])
    infinite = CTMC.from_rules({n: (0, oo), m: (0, oo)}, TANDEM)
    return [
        "# " + ODD[1] + "\n" + " ".join(ODD) + r" with $\rho < 1$ and $\input{x}$: \eqref{eq:pk}.",
        {"eq:pk": derive(Queue("M/G/1").mean_waiting_time)},
        *(odd, odd.balance_equations(), derive(odd.stationary_distribution), odd.reversibility()),
        *(tandem, tandem.generator_matrix(), tandem.stationary_distribution()),
        *(Queue("M/M/c/K").summary(), derive(Queue("M/M/c/K").system_size().mean)),
        *(network, network.summary(), derive(network.stationary_distribution)),
        derive(infinite.stationary_distribution),
        derive(LossNetwork(4, {"a": 1, "b": 2}, {"a": lam, "b": mu}).blocking_probability, "b"),
        Network([1, 2], visits=[1, 1], population=30).mean_value_analysis(),
        CTMC({(0, 1): lam, (1, 2): mu, (2, 0): nu}).transition_matrix(t),
        *(expand(Add(*XS) ** k) for k in (2, 6)),
        Matrix(30, 30, lambda i, j: i * j),
        *map(draw, (odd, network, infinite, Queue("M/M/c/K"), Queue("M/G/1"))),
        *(plot(Poisson(3)), plot(Queue("M/M/1", arrival=1, service=2).waiting_time())),
        *(plot(odd_chain(1), start="a_b"), plot(odd_chain(1).stationary_distribution())),
        *(Exercise(ODD[3], derive(Queue("M/M/1").system_size().mean)), check(ODD[2], rho)),
    ]


def test_every_kind_of_item_compiles_and_fits(tmp_path):
    document = Document(every_kind(), " ".join(ODD), solutions=True, numbered=True)
    assert "Overfull" not in compiled(source := document.latex(), tmp_path)
    assert r"\input" not in source and "<b>" not in document.markdown()
    assert re.findall(r"\\usepackage\{(.*)\}", source) == ["amsmath,amssymb,booktabs,graphicx,tikz"]


@pytest.mark.parametrize("name", ["M/M/c", "M/G/1", "M/M/2/4", "G/M/1", "M/M/oo", "M/D/1/3"])
def test_notes_on_a_queue_fit_a_narrow_page_as_a_fragment(name, tmp_path):
    notes(Queue(name)).save(tmp_path / "part.tex", standalone=False)
    packages = (
        (tmp_path / "part.tex").read_text("utf-8").splitlines()[0].removeprefix("% This needs ")
    )
    body = r"\sloppy\begin{document}\input{part}\end{document}"
    source = rf"\documentclass{{article}}{packages}{body}"
    assert "Overfull" not in compiled(source, tmp_path)


@pytest.mark.parametrize(
    ("model", "phrase"),
    [
        (DTMC([[0, 1], [1, 0]]), "period 2"),
        (DTMC([[1, 0, 0], [p, 0, 1 - p], [0, 0, 1]]), "closed classes"),
        (CTMC.birth_death(lam, mu, n, K), "The mean is"),
        (CTMC.from_rules({n: (0, oo)}, [Rule({n: n + 1}, lam)]), "no stationary law"),
        (Network([mu, nu], visits=[1, 1], population=2), "utilization"),
    ],
)
def test_notes_say_what_there_is_to_say(model, phrase):
    assert phrase in notes(model).markdown()


def test_a_broken_formula_keeps_its_value():
    top, bottom = expand(Add(*XS[:4]) ** 3), expand((1 + Add(*XS[4:])) ** 2)
    first, *legend = re.split(r"\\text\{(?:where|and) \}", " ".join(formula_lines(top / bottom)))
    names = dict(map(parse, x.replace("&", "").replace(r"\quad {}", "").split("=")) for x in legend)
    point = {f"x{k}": k for k in range(1, 9)}
    value = parse(first.strip("& ")).subs(names)
    assert legend and value.subs({x: point[x.name] for x in value.free_symbols}) * 27**2 == 10**3


def test_a_huge_result_is_abridged():
    huge = expand(Add(*XS) ** 6)
    assert "1,708 more terms" in Document([huge]).markdown()
    assert len(CTMC({(0, 1): huge, (1, 0): 1})._repr_latex_()) < 2000


def test_notation_numbers_and_solutions():
    queue, names = Queue("M/M/1"), {"pi": "p", "Q": "G", "E[N]": "L"}
    shown = Document(
        [queue.chain().subs({}), derive(queue.system_size().mean), CTMC([[0]])], notation=names
    ).markdown()
    assert r"\pi" not in shown and "p_{n}" in shown and "L =" in shown and "G &" in shown
    with pytest.raises(ModelError, match="in use"):
        Document([lam + mu], notation={"lam": "mu"})
    numbered = Document([lam, {"b": Eq(rho, lam / mu)}, r"See \eqref{b}."], numbered=True)
    assert r"\tag{2}" in numbered.markdown() and "See (2)." in numbered.markdown()
    sheet = [Exercise("Find it.", "7 lam")]
    assert (
        "7" not in Document(sheet).markdown() and "7" in Document(sheet, solutions=True).markdown()
    )


def test_a_failure_leaves_the_file_as_it_was(tmp_path, monkeypatch):
    (target := tmp_path / "notes.pdf").write_text("old")
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "which", lambda name: None)
        with pytest.raises(SymqError, match="needs TeX"):
            Document(["text"]).save(target)
    need_tex()
    with pytest.raises(SymqError, match="TeX failed"):
        Document(["$x^2^3$"]).save(target)
    assert target.read_text() == "old" and list(tmp_path.iterdir()) == [target]
    assert Document(["text"]).save(target).read_bytes().startswith(b"%PDF")


def test_markdown_is_saved_with_its_pictures(tmp_path):
    text = Document([draw(Queue("M/M/1"))]).save(tmp_path / "my notes.md").read_text()
    assert text == "![](my%20notes-figure-1.svg)\n"
    assert (tmp_path / "my notes-figure-1.svg").read_text("utf-8").startswith("<svg")
    for path in ("notes.doc", tmp_path / "missing" / "notes.md"):
        with pytest.raises(ModelError):
            Document([]).save(path)
