"""The page for a design review, plots of many models, and `Hz`."""

import base64
import pickle
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from review_loops import loop, s

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.design._design import Design
from control_nonsmooth.design._options import Options
from control_nonsmooth.diagram._conversion import as_tunable
from control_nonsmooth.report.review._page import _proofs
from control_nonsmooth.report.review._steps import StepChannel, from_frequencies

QUICK = {"random_starts": 0, "max_iter": 3}
LAGS = 1 / (s + 1) ** 3
NAME = "<script>x</script> $\\no^$ & \N{CJK UNIFIED IDEOGRAPH-4F59}"


class Page(HTMLParser):
    """The tags of a page, its text, and the text of its images."""

    def __init__(self, result, path, **keywords):
        super().__init__()
        self.tags, self.text, self.images = set(), "", []
        pickle.loads(pickle.dumps(result)).save_report(path, **keywords)
        self.feed(path.read_text("utf-8"))
        assert not plt.get_fignums() and "http" not in self.text.lower()

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if source := dict(attributes).get("src"):
            svg = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"))
            self.images.append(" ".join(" ".join(ElementTree.fromstring(svg).itertext()).split()))

    def handle_data(self, data):
        self.text += data + " "


def pi():
    return cn.tunable_pid("pi", name="C").with_values(kp=0.5, ki=0.2)


def test_the_page_of_a_tuning_holds_the_design_and_keeps_names_as_text(tmp_path):
    soft, hard = goals.Tracking("r", "y", 5, name=NAME), goals.Margins("u", 6, 45)
    result = cn.tune(loop(cn.delay(0.2) * LAGS, pi()), soft, hard, random_starts=0)
    page = Page(result, tmp_path / "a&b.html", Hz=True)
    assert not page.tags & {"script", "link", "a"} and NAME in page.text and "a&b" in page.text
    assert repr(result.parameters["C.kp"]) in page.text and ct.__version__ in page.text
    assert result.info.certificate.basis in page.text and "price" in page.text
    found = cn.margins(result.closed_loop, "u")
    assert f"{found.phase.item():.3g}" in page.text and "crossover [Hz]" in page.text
    design, margins, steps = page.images
    assert NAME in design and "Nyquist plot at u" in margins and "From r to y" in steps
    assert "rad/s" not in design + margins


def test_margins_are_those_at_the_whole_controllers_output(tmp_path):
    G = ct.frd(1 / (s - 1), np.geomspace(1e-2, 1e3, 300))
    C = cn.param("kp", 3.0) + cn.param("ki", 1.0) / s
    result = cn.stabilize(G, C, stabilized_by=3, **QUICK)
    page = Page(result, tmp_path / "page.html")
    phase = ct.margin(result.controller / (s - 1))[1]
    assert f"phase margin {phase:.3g}" in page.images[1] and "estimates" in page.text


def test_the_page_of_an_uncertain_design_shows_its_worst_margins(tmp_path):
    G = ct.c2d(LAGS, 0.2) * cn.uncertain("k", 1, 0.8, 1.3)
    result = cn.hinfstruct(cn.augw(G, ct.c2d(1 / (s + 0.1), 0.2), 0.2), pi(), **QUICK)
    page = Page(result, tmp_path / "page.html")
    assert "k = 1.3" in page.text and "worst case" in page.images[2]
    with pytest.raises(ValueError, match="no named signal"):
        result.save_report(tmp_path / "other.html", "nowhere")
    assert not (tmp_path / "other.html").exists()


def test_the_page_rounds_a_bound_so_that_it_holds():
    result = cn.hinfstruct(cn.augw(LAGS, 1 / (s + 0.1), 0.2), pi(), gap=0.05, random_starts=0)
    shown = re.search(r"its bounds, goes below</td><td>([\d.]+)", "".join(_proofs(result)))[1]
    assert 0.999 < float(shown) / result.info.structure_bound <= 1


def test_the_page_of_a_failure_says_so(tmp_path):
    with pytest.raises(cn.StabilizationError) as caught:
        cn.stabilize(1 / s**2, cn.param("k", 1.0), **QUICK)
    page = Page(caught.value.result, tmp_path / "page.html")
    assert "failed" in page.text and "is stable" not in page.text


@pytest.mark.parametrize("dt", [0, 0.3])
def test_a_step_response_follows_from_the_frequency_response(dt):
    T = ct.feedback(ct.c2d(2 * LAGS, dt) if dt else 2 * LAGS) + 0.5
    data = ct.frd(T, np.geomspace(1e-3, np.pi / dt if dt else 1e3, 1000))
    design, times = Design.of([as_tunable(data, "T")], Options()), 0.3 * np.arange(1, 60)
    found = from_frequencies(design.models[0].close(np.zeros(0)), [StepChannel("", 0, 0)], times)
    assert found[:, 0] == pytest.approx(ct.step_response(T, np.r_[0, times]).outputs[1:], abs=2e-3)


@pytest.fixture(scope="module")
def many():
    return [loop(gain * LAGS, pi()) for gain in np.roll(np.linspace(1, 2, 20), 8)]


def test_of_twenty_models_the_worst_are_named(many):
    plots = cn.evaluate(many, goals.Sensitivity("u", 2)).plot(), cn.margins(many, "u").plot()
    for plot in plots:
        labels = [text.get_text() for text in plot.axes[0, 0].get_legend().get_texts()]
        assert labels == ["model 7, the worst", "model 6", "model 5", "17 other models"]
    result = cn.hinfstruct(many, random_starts=0, max_iter=0)
    assert "tuned, model 7, the worst" in result.plot().axes[0, 0].get_legend_handles_labels()[1]


def drawn(plot):
    panel = plot.axes[0, 0]
    return panel.get_xlabel(), np.concatenate([panel.get_xlim(), plot.lines[0, 0][0].get_xdata()])


@pytest.mark.parametrize(
    "make",
    [
        lambda: cn.hinfstruct(cn.augw(LAGS, 1 / (s + 0.1), 0.2), pi(), **QUICK),
        lambda: cn.tune(loop(LAGS, pi()), goals.Gain("r", "y", 1), **QUICK),
        lambda: cn.worst_case_gain(cn.uncertain("k", 1, 0.5, 2) * LAGS),
        lambda: cn.margins(loop(LAGS, 2), "u"),
    ],
)
def test_plots_take_hertz_and_follow_the_default(make, monkeypatch):
    made = make()
    (label, omega), (asked, hertz) = drawn(made.plot()), drawn(made.plot(Hz=True))
    assert (label, asked) == ("Frequency [rad/s]", "Frequency [Hz]")
    assert hertz * 2 * np.pi == pytest.approx(omega)
    monkeypatch.setitem(ct.config.defaults, "freqplot.Hz", True)
    assert drawn(made.plot())[0] == asked and drawn(made.plot(Hz=False))[0] == label


def test_tables_take_hertz_and_follow_the_default(monkeypatch):
    T, goal = 1 / (s**2 + 1e-3 * s + 4 * np.pi**2), goals.Gain(0, 0, 1)
    assert "6.28 rad/s" in str(report := cn.evaluate(T, goal))
    assert re.search(r"\b1 Hz", str(cn.evaluate(T, goal, Hz=True)))
    assert re.search(r"\b1 Hz", str(cn.tune(T * cn.param("k", 2, 1), goal, Hz=True, **QUICK)))
    monkeypatch.setitem(ct.config.defaults, "freqplot.Hz", True)
    assert re.search(r"\b1 Hz", str(report))
