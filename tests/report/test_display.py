"""How results look: plots, text and HTML, and the progress bar on a terminal and in a pipe."""

import contextlib
import os
import pickle
import subprocess
import sys

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from truth import gains, random_system

import control_nonsmooth as cn

s = ct.tf("s")
W = (0.5 * s + 0.3) / (s + 0.003)
PI = cn.tunable_pid("pi")
ODD = r"<b>$\C{0}^^$&"


def curves(plot):
    """Render a one-panel plot, and return the data of its lines by label."""
    plot.figure.canvas.draw()
    assert isinstance(plot, ct.ControlPlot) and plot.axes.shape == (1, 1)
    return {line.get_label(): line.get_xydata().T for line in plot.lines[0, 0]}


@pytest.mark.parametrize("dt", [0, 0.1])
def test_norm_plot_shows_the_loop_before_and_after(dt):
    P = random_system(np.random.default_rng(5), 4, 3, 3, dt)
    C0 = cn.tunable_gain().with_values(gain=0.01)
    result = cn.hinfstruct(P, C0)
    drawn = curves(pickle.loads(pickle.dumps(result)).plot())
    for label, loop in ("start", P.lft(ct.ss([], [], [], 0.01))), ("tuned", result.closed_loop):
        omega, values = drawn[label]
        np.testing.assert_allclose(values, gains(loop, omega), rtol=1e-8)
    assert len(drawn["active peaks"][0]) == len(result.info.peak_frequencies) > 0
    assert drawn[f"gamma = {result.gamma:.5g}"][1].tolist() == [result.gamma] * 2


def test_plot_of_a_delay_shows_the_grid_of_its_certificate():
    result = cn.hinfstruct(cn.augw(cn.delay(0.2) / (s + 1), W, 0.2), PI, random_starts=0)
    drawn = curves(result.plot())
    np.testing.assert_array_equal(drawn["certificate's grid"][0], result.info.certificate.omega)
    assert drawn["tuned"][1].max() == pytest.approx(result.gamma, rel=1e-6)


def test_stabilize_on_data_plots_the_measured_points():
    omega = np.geomspace(1e-2, 1e2, 300)
    result = cn.stabilize(ct.frd(1 / (1j * omega - 1), omega), unstable_poles=1)
    points, values = curves(result.plot())["tuned"]
    np.testing.assert_allclose(values, abs(1 / (1j * points - 1 + result.controller.D.item())))
    assert "nan" not in repr(result)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_stabilize_plots_the_poles(dt):
    G = ct.ss(1 / (s**2 - 1))
    G = G.sample(dt) if dt else G
    result = cn.stabilize(G, order=1)
    axes = plt.subplots()[1]
    plot = result.plot(ax=axes)
    assert plot.axes[0, 0] is axes
    for label, system in ("open loop", G), ("tuned", ct.feedback(G, result.controller)):
        real, imaginary = curves(plot)[label]
        np.testing.assert_allclose(np.poly(real + 1j * imaginary), np.poly(system.poles()), 0, 1e-8)
    with pytest.raises(ValueError, match="ax must"):
        result.plot(ax="left")


@pytest.mark.parametrize(
    "design",
    [
        lambda P: cn.hinfstruct(P, 1, 1, random_starts=0),
        lambda P: cn.tune(cn.lft(P, cn.tunable_gain()), cn.goals.Gain(0, 0, 1), random_starts=0),
    ],
)
def test_a_failed_design_plots_its_poles(design):
    with pytest.raises(cn.StabilizationError) as caught:
        design(cn.augw(1 / (s - 1) ** 2, W))
    assert curves(caught.value.result.plot())["tuned"][0].max() > 0
    assert not curves(caught.value.result.plot(convergence=True))


def test_a_loop_that_is_zero_can_be_plotted():
    result = cn.hinfstruct(ct.ss(-1, [[0, 1]], [[0], [1]], 0), cn.tunable_gain())
    assert not curves(result.plot())["tuned"][1].any()
    assert curves(result.plot(convergence=True))["given, the winner"][1].tolist() == [0]


def test_convergence_plot_has_every_start():
    result = cn.hinfstruct(cn.augw(1 / (s + 1) ** 3, W, 0.2), PI, random_starts=3)
    drawn = curves(result.plot(convergence=True))
    ends = [values[-1] for _, values in drawn.values()]
    np.testing.assert_allclose(ends, [run.fun for run in result.info.runs], rtol=1e-5)
    (winner,) = (line for label, line in drawn.items() if "winner" in label)
    assert len(winner[0]) > result.info.nit


def test_names_are_plain_text_in_html_and_in_plots():
    P = cn.augw(1 / (s + 1) ** 3, W, 0.2)
    P.update_names(inputs=[ODD, "u"])
    loop = cn.lft(P, cn.tunable_pid("pi", name=ODD))
    goal = cn.goals.Gain(0, 0, 1, name=ODD)
    for result in cn.hinfstruct(loop, random_starts=0), cn.tune(loop, goal, random_starts=0):
        page = result._repr_html_()
        assert "<b>" not in page and r"&lt;b&gt;$\C{0}^^$&amp;.kp" in page
        assert f"{result.gamma:.6g}" in page and f"{ODD}.kp" in repr(result)
        plot = result.plot()
        plot.figure.canvas.draw()  # as a formula, the name would not parse
        assert ODD.replace("$", r"\$") in plot.axes[0, 0].get_title()


LONG_RUN = """
import control as ct, control_nonsmooth as cn
from control_nonsmooth.report import _progress
_progress._BAR_DELAY = _progress._BAR_INTERVAL = 0
print(cn.hinfstruct(cn.augw(ct.tf(1, [1, 2, 1]), 1, 1), 1, 1).info.success)
"""


def test_bar_shows_on_a_terminal_and_stays_out_of_a_pipe():
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    command = [sys.executable, "-c", LONG_RUN]
    shown = b""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal) as process:
        os.close(terminal)
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(screen, 2**16):
                shown += chunk
        assert process.stdout.read() == b"True\n"
    os.close(screen)
    assert b"%|" in shown and b"gamma" in shown
    assert not shown.rsplit(b"\r", 2)[1].strip()  # the bar is wiped at the end
