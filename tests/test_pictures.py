"""Diagrams and plots."""

import random
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats
from support import need_tex
from sympy import exp, oo

from symq import CTMC, DTMC, Erlang, ModelError, Network, Queue, Rule, TooLargeError, draw, plot
from symq.abc import lam, m, mu, n, nu, p, rho
from symq.publish.diagrams.scene import sampled

TANDEM = [Rule({n: n + 1}, lam), Rule({n: n - 1, m: m + 1}, mu), Rule({m: m - 1}, nu)]


def arrows(model):
    return repr(draw(model)).splitlines()[1:]


def test_a_row_has_the_general_state_and_its_thresholds():
    assert {"n - 1 → n:  λ", "n → n - 1:  n μ", "c + 1 → c:  c μ"} <= set(arrows(Queue("M/M/c")))
    assert {"K → K - 1:  μ", "n → n + 1:  λ"} <= set(arrows(Queue("M/M/1/K")))
    assert {"0 → 0:  a_0", "2 → 1:  a_0", "1 → 3:  a_3"} <= set(arrows(Queue("M/G/1")))
    assert "n → n:  1 - 2 p" in arrows(DTMC.birth_death(p, p, n))


def test_a_grid_and_a_network():
    grid = draw(CTMC.from_rules({n: (0, oo), m: (0, oo)}, TANDEM))
    place = {key: shape.box.center for key, shape in grid._scene.shapes.items()}
    assert place[1, 0].real == place[1, 2].real and place[0, 1].imag == place[3, 1].imag
    assert arrows(Network([mu, nu], [[0, p], [1, 0]], arrivals=[lam, 0])) == [
        "outside → 0:  λ",
        "0 → 1:  p",
        "1 → 0:  1",
        "0 → outside:  1 - p",
    ]


@pytest.mark.parametrize("seed", range(12))
def test_nothing_collides_in_a_random_chain(seed):
    generator, size = random.Random(seed), 3 + seed % 6
    rows = {i: {(i + 1) % size, *generator.sample(range(size), 1 + seed % 2)} for i in range(size)}
    scene = draw(DTMC({(i, j): 1 / len(row) for i, row in rows.items() for j in row}))._scene
    boxes = [box for box, *_ in scene.texts]
    assert not [(a, b) for a in boxes for b in boxes if a is not b and a.meets(b)]
    for curve, arrow in scene.curves:
        others = (x for key, x in scene.shapes.items() if key not in (arrow.source, arrow.target))
        assert all(shape.distance(sampled(curve)).min() > 0 for shape in others)
        assert all(box.depth(sampled(curve)).max() < 1 for box in boxes)


def test_a_cut_and_a_failing_cycle_are_marked():
    def marked(diagram):
        return {(x.source, x.target) for x in diagram._sketch.arrows if x.marked}

    assert marked(draw(Queue("M/M/1"), cut=n)) == {(n, n + 1), (n + 1, n)}
    rates = {(0, 1): 2, (1, 2): 2, (2, 0): 2, (1, 0): 1, (2, 1): 1, (0, 2): 1}
    chain = CTMC(rates | {(2, 3): 1, (3, 2): 1})
    assert marked(draw(chain, cycle=True)) == set(rates)
    assert marked(draw(chain, cut=[3])) == {(2, 3), (3, 2)}
    with pytest.raises(ModelError, match="no failing cycle"):
        draw(Queue("M/M/1"), cycle=True)


def test_names_stay_text_in_svg_and_tikz(tmp_path):
    name = r"</text><script>$\input{x}$ & é"
    diagram = draw(CTMC({(name, "b"): exp(-lam) * sum(lam**k for k in range(9)), ("b", name): 1}))
    texts = [x.text for x in ElementTree.fromstring(diagram.svg()).iter() if x.tag.endswith("text")]
    assert name in texts and r"\input" not in diagram.tikz() and "r_{1}" in diagram.tikz()
    need_tex()
    assert diagram.save(tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


def test_a_large_chain_is_refused():
    with pytest.raises(TooLargeError, match="restricted"):
        draw(CTMC({(k, (k + 1) % 99): 1 for k in range(99)}))


def drawn(*args, **options):
    ax = plot(*args, ax=Figure().subplots(), **options)
    ax.figure.draw_without_rendering()
    return ax


def test_plots_show_the_right_numbers():
    bars = drawn(Queue("M/M/1", arrival=1, service=2).system_size()).patches
    assert [x.get_height() for x in bars[:3]] == [0.5, 0.25, 0.125]
    for kind in ("pdf", "cdf", "sf"):
        ts, ys = drawn(Erlang(3, 2), kind).lines[0].get_data()
        assert ys == approx(getattr(stats.gamma(3, scale=0.5), kind)(ts))
    xs, ys = drawn(rho / (1 - rho), over=("rho", 0, 0.5)).lines[0].get_data()
    assert (xs[-1], ys[-1]) == (0.5, 1)
    ax = drawn(CTMC({("_a$", "$b$"): 1}), start="_a$", until=2)
    ts, ys = ax.lines[0].get_data()
    assert ys == approx(stats.expon.sf(ts)) and len(ax.get_legend().get_texts()) == 2


def test_a_plot_needs_numbers():
    with pytest.raises(ModelError, match="lambda, mu"):
        plot(Queue("M/M/1").system_size())
    with pytest.raises(ModelError, match="mu"):
        plot(lam / mu, over=(lam, 0, 1))
