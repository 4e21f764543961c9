"""The generated C is compiled and run, and compared with Python's own recursions."""

import ctypes
import math
import re
import shutil
import subprocess
import warnings

import control as ct
import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import random_system

import control_nonsmooth as cn

s = ct.tf("s")
DT = 1e-3
FLAGS = "-std=c99 -pedantic -Wall -Wextra -Werror -Wshadow -Wdouble-promotion -O1 -shared -fPIC"
DRIVER = """
static axis_state state;
void run(const {0} *in, {0} *out, int count, int m, int p)
{{ for (int k = 0; k < count; k++) axis_step(&state, in + k * m, out + k * p); }}
"""


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """Return a function that compiles a controller. The result maps samples to samples."""
    if not (compiler := shutil.which("gcc") or shutil.which("clang")):
        pytest.skip("there is no C compiler")

    def build(K, dt=DT, precision="double"):
        folder, is_single = tmp_path_factory.mktemp("c"), precision == "single"
        code = cn.to_c(K, "axis", dt, precision)
        (folder / "axis.c").write_bytes(
            (code + DRIVER.format("float" if is_single else "double")).encode("ascii")
        )
        command = [compiler, *FLAGS.split(), "axis.c", "-o", "axis.so", "-lm"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert not done.returncode, done.stderr + code
        library, size = ctypes.CDLL(str(folder / "axis.so")), code.count("\n *   out[")

        def run(inputs):
            u = np.array(inputs, np.float32 if is_single else float, order="C").reshape(
                len(inputs), -1
            )
            y = np.zeros((len(u), size), u.dtype)
            library.run(*(ctypes.c_void_p(a.ctypes.data) for a in (u, y)), *u.shape, size)
            return y

        return run

    return build


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def filtered(K, u):
    K = ct.ss(K)
    matrices = K.A, K.B, K.C, K.D
    sampled = matrices if K.dt else scipy.signal.cont2discrete(matrices, DT, "bilinear")[:4]
    return scipy.signal.dlsim((*sampled, DT), u)[1]


z = ct.tf([1, 0], 1, DT)
LINEAR = {
    "gain": ct.ss([], [], [], [[3, 0, -1]]),
    "nothing": ct.tf(0, 1),
    "double integrator": (s + 1) ** 2 / s**2,
    "discrete double integrator": ct.c2d((s + 1) ** 2 / s**2, DT, "bilinear"),
    "resonator": 1 + s / (s**2 + 314**2),
    "low-pass": ct.tf(*scipy.signal.butter(6, 30, analog=True)),
    "fourfold lag": 1 / (s / 100 + 1) ** 4,
    "delay line": z**-40 / (z - 0.6),
    "perfect notch": (s**2 + 100) / (s**2 + s + 100),
    "unstable": 1 / (s - 0.1),
    "two slow poles": (s + 1) ** 2 / s / (s + 1e-5),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_controller_in_both_precisions(compiled, name):
    u = 0.3 + noise(1500, LINEAR[name].ninputs)
    expected = filtered(LINEAR[name], u)
    for precision, share in ("double", 1e-9), ("single", 1e-5):
        found = compiled(LINEAR[name], DT, precision)(u)
        assert abs(found - expected).max() <= share * abs(expected).max()


@settings(max_examples=8)
@given(st.integers(0, 2**16), st.integers(1, 9), st.sampled_from([0, DT]), st.floats(-4, 4))
def test_random_mimo_controllers_in_any_units(compiled, seed, order, dt, decades):
    K = random_system(np.random.default_rng(seed), order, 2, 3, dt) * 10**decades
    expected = filtered(K, u := noise(300, 3))
    assert compiled(K, DT, "single")(u) == pytest.approx(expected, abs=1e-4 * abs(expected).max())


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("sampled", [False, True])
def test_a_slow_integrator_beside_a_sharp_notch_in_single_precision(compiled, sampled):
    dt, w = 5e-5, 300
    K = (2 + 0.01 / s) * (s**2 + 2e-4 * w * s + w**2) / (s**2 + 0.02 * w * s + w**2)
    K = ct.c2d(K, dt, "bilinear") if sampled else K
    run = compiled(K, dt, "single")
    t = dt * np.arange(200_000)
    centre = 2 / dt * np.arctan(w * dt / 2)
    assert abs(run(np.sin(centre * t))[-2000:]).max() == pytest.approx(0.02, rel=5e-3)
    # Each step now adds less to the integrator than its last digit.
    run(np.full(200_000, 1e3))
    creep = run(np.full(2_000_000, 1e-1))[[200_000, -1], 0]
    assert np.diff(creep)[0] == pytest.approx(0.01 * 0.1 * 1_800_000 * dt, rel=5e-3)


@pytest.mark.parametrize("omega", [50.0, 314.0, 777.0, 1500.0])
def test_an_undamped_resonator_does_not_grow(compiled, omega):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        run = compiled(s / (s**2 + omega**2), DT, "single")
    rings = abs(run(np.eye(3_000_000, 1)))
    assert 0.5 < rings[-5000:].max() / rings[:5000].max() < 1.001


def test_rounding_that_matters_is_warned_of():
    sharp = 1 / (s**2 + 1e-3 * s + 1e6)
    with pytest.warns(UserWarning, match=r"single precision.* response by .*% near 92\d"):
        cn.to_c(sharp, "axis", DT, "single")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        cn.to_c(sharp, "axis", DT)
    with pytest.warns(UserWarning, match="moves a pole out of the unit circle"):
        for angle in np.linspace(3.1, 3.11, 8):
            cn.to_c(1 / (z**2 - 2 * np.cos(angle) * z + 1), "axis", precision="single")
    with pytest.raises(ValueError, match="too large for this precision"):
        cn.to_c(1e40, "axis", precision="single")


def test_limits_and_a_delay(compiled):
    K = cn.rate_limit(40, falling=100) * cn.saturation(-0.5, None) * cn.delay(2 * DT)
    u, expected = noise(200), [0.0]
    for value in np.maximum(np.r_[0, 0, u[:-2]], -0.5):
        expected.append(np.clip(value, expected[-1] - 0.1, expected[-1] + 0.04))
    assert compiled(K)(u)[:, 0] == pytest.approx(expected[1:])


def test_a_pi_leaves_its_limit_as_soon_as_the_error_turns(compiled):
    e = np.r_[np.full(5000, 10.0), np.full(10, -0.1)]
    u = compiled(cn.anti_windup(2 + 20 / s, -1, 1), DT, "single")(e)[:, 0]
    assert (u[:5000] == 1).all() and u[5000] == pytest.approx(0.8, abs=0.01)


BASES = {
    "polynomial": lambda a, m: [1, a / 10 - 1, (m - 3) ** 2, -a * m, m**-1],
    "arrays": lambda a, m: np.array([2, 3]) * a ** np.arange(2) + m,
    "functions": lambda a, m: [np.sqrt(m), np.sin(np.radians(a)), m**0.3, 2**a, np.hypot(a, m)],
    "pieces": lambda a, m: [abs(a), np.clip(a, -1, 1), np.where(a > 0, m, 2), np.maximum(0, a)],
    "table": lambda a, m: [np.interp(a, [-1, 0, 2], [4, 1, 3]), (m >= 3) * a],
}


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("name", BASES)
def test_a_matrix_of_scheduled_gains(compiled, name, precision):
    k = cn.schedule("k", np.ones((2, 2)), BASES[name])
    values = noise(2, 2 * len(BASES[name](1.0, 2.0)))
    tuned = cn.hinfstruct(k.at(1, 2).with_values(k=values), random_starts=0, max_iter=0).tuned(k)
    u = noise(20, 4) * [1, 1, 2, 0.3] + [0, 0, 0, 3]
    expected = np.array([tuned(*row[2:]) @ row[:2] for row in u])
    found = compiled(tuned.along("alpha", "mach"), DT, precision)(u)
    assert found == pytest.approx(expected, abs=1e-5 if precision == "single" else 1e-12)


@pytest.mark.parametrize("basis", [lambda v: [math.sin(v)], lambda v: [1 if v > 2 else v]])
def test_a_basis_that_cannot_be_followed_is_refused(basis):
    with pytest.raises(ValueError, match="schedule 'k' cannot be written in C.*np.where"):
        cn.to_c(cn.schedule("k", 1.0, basis).along("v"), "axis", DT)


@pytest.mark.parametrize("name", ["", "2nd", "my axis", "a;", "int", "größe", "axis\n", "a*/"])
def test_a_name_that_is_no_identifier_is_refused(name):
    with pytest.raises(ValueError, match="no C identifier"):
        cn.to_c(1.0, name)


@settings(max_examples=8)
@given(
    st.lists(
        st.sampled_from(["*/", "/*", "??/", "\\", "\n", "//", "ü\u202e", "f(", "{"]), min_size=1
    )
)
def test_no_text_leaves_its_comment(compiled, pieces):
    text = "".join(pieces) + "boom"
    K = cn.ss(cn.schedule(text, 2.0, lambda v: [1, v]).along(text + "2"), inputs=[text])
    assert compiled(K)([[3.0, 1.0]]) == 6
    code = re.sub(r"/\*.*?\*/", "", cn.to_c(K, "axis", DT), flags=re.DOTALL)
    assert "boom" not in code and "math.h" not in code


def back_calculation():
    parts = [cn.ss(1 / s, inputs="a", outputs="v"), cn.saturation(-1, 1, inputs="v", outputs="u")]
    return cn.interconnect(
        [*parts, ct.summing_junction(["e", "u", "-v"], "a")], inputs="e", outputs="u"
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cn.to_c(1 / s, "axis"), "give dt"),
        (lambda: cn.to_c(1 / z, "axis", 0.5), "discrete with dt=0.001"),
        (lambda: cn.to_c(1 / s, "axis", -1), "dt must be"),
        (lambda: cn.to_c(s + 1, "axis", DT), "improper"),
        (lambda: cn.to_c(1 / (s - 2 / DT), "axis", DT), "pole at 2 / dt"),
        (lambda: cn.to_c(1 / s, "axis", DT, "half"), "precision"),
        (lambda: cn.to_c(cn.delay(1.5 * DT), "axis", DT), "whole samples"),
        (lambda: cn.to_c(ct.frd(1 / (s + 1), [1, 2, 3, 4]), "axis", DT), "fit_frd"),
        (lambda: cn.to_c(cn.uncertain("k", 1, 0, 2) / s, "axis", DT), "nominal"),
        (
            lambda: cn.to_c(ct.nlsys(None, lambda t, x, u, p: u, inputs=1, outputs=1), "a", DT),
            "Python",
        ),
        (lambda: cn.to_c(back_calculation(), "axis", DT), "algebraic loop.*euler"),
    ],
)
def test_what_cannot_be_exported_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_the_advice_on_an_algebraic_loop_works(compiled):
    u = compiled(cn.sample_system(back_calculation(), DT, "euler"))(np.full(3000, 1.0))
    assert u[[500, -1], 0] == pytest.approx([0.5, 1])


def scheduled(value, name):
    """A gain of `value`, and 30% more for each unit of the signal "w"."""
    k = cn.schedule(name, 1.0, lambda w: [1, w])
    start = k.at(0).with_values({name: [value, 0.3 * value]})
    return cn.hinfstruct(start, random_starts=0, max_iter=0).tuned(k).along("w")


COUPLED = ct.ss(-np.diag([20.0, 10]), [[20, 6], [-3, 10]], np.eye(2), 0)
CLOSED = {
    "PID and notch": lambda: cn.anti_windup(
        (2 + 30 / s + 0.01 * s / (0.005 * s + 1)) * cn.tunable_notch(400), -1.2, 1.5
    ),
    "strictly proper": lambda: cn.rate_limit(9) * cn.anti_windup(20 / s / (s / 200 + 1), 0, 1.1),
    "MIMO": lambda: cn.anti_windup(
        ct.ss(2 + 30 / s) * np.array([[1, -0.2], [0.3, 1]]), -1, [1.1, 2]
    ),
    "scheduled": lambda: cn.anti_windup(scheduled(2, "kp") + scheduled(30, "ki") / s, -1, 1.2),
    "scheduled MIMO": lambda: cn.anti_windup(
        np.array([[1, -0.2], [0.3, 1]])
        * cn.append(*(scheduled(2, f"kp{k}") + scheduled(30, f"ki{k}") / s for k in "01")),
        -1,
        [1.1, 2],
    ),
}


@pytest.mark.parametrize("name", CLOSED)
def test_in_closed_loop_the_code_does_what_simulate_does(compiled, name):
    K = CLOSED[name]()
    size, t = K.noutputs, DT * np.arange(600)
    G = COUPLED[:size, :size]
    given = np.vstack([np.tile(np.where(t < 0.3, 2.0, 0.5), (size, 1)), np.sin(9 * t)])
    parts = [
        cn.ss(G, inputs="u", outputs="y"),
        cn.ss(cn.sample_system(K, DT, "bilinear"), inputs="e", outputs="u"),
        ct.summing_junction(["r", "-y"], "e", dimension=size if size > 1 else None),
        ct.ss([], [], [], 1, inputs="w", outputs="w2"),
    ]
    loop = cn.interconnect(parts, inputs=["r", "w"], outputs=["u", "w2"])
    expected = cn.simulate(loop, t, given).outputs[:size].T

    held, steps = G.sample(DT), {own: compiled(K, DT, own) for own in ("double", "single")}
    for precision, step in steps.items():
        x, found = np.zeros(G.nstates), []
        for sample in given.T:
            signals = np.r_[sample[:size] - G.C @ x, sample[size:] if "scheduled" in name else []]
            found.append(step([signals])[0])
            x = held.A @ x + held.B @ found[-1]
        assert np.array(found) == pytest.approx(expected, abs=1e-4), precision
    assert np.ptp(expected[200:299, 0]) == 0 < np.ptp(expected[400:, 0])  # it saturated, and left
