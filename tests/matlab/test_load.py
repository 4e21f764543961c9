"""MAT-files: small ones written here in MATLAB's layout, and real ones from MAT_DIR."""

import csv
import io
import os
import warnings
from pathlib import Path

import control as ct
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import control_nonsmooth.matlab as ml

matio = pytest.importorskip("matio")
Opaque = pytest.importorskip("matio.utils.matclass").MatlabOpaque
FILES = Path(os.environ.get("MAT_DIR", "no such folder"))
real = pytest.mark.skipif(not FILES.is_dir(), reason="MAT_DIR names no folder of MAT-files")
EMPTY = np.zeros((0, 0))


def matrix(value):
    return np.atleast_2d(np.asarray(value) * 1.0)


def cell(*entries):
    found = np.empty((1, len(entries)), object)
    for k, entry in enumerate(entries):
        found[0, k] = entry
    return found


def struct(**fields):
    found = np.empty((1, 1), [(name, object) for name in fields])
    for name, value in fields.items():
        found[name][0, 0] = value
    return found


def model(kind, data, Ts=0, delays=None, **own):
    delays = {key: matrix(time) for key, time in ({"Input": 0} | (delays or {})).items()}
    data = Opaque(data | {"Ts": matrix(Ts), "Delay": struct(**delays)}, f"ltipack.{kind}data")
    blank = dict.fromkeys(["InputName_", "OutputName_", "Name_", "TimeUnit_"], EMPTY)
    return Opaque(blank | {"Data_": data} | own, kind)


def lag(pole=2, e=EMPTY, **keywords):
    data = dict(zip("abcd", map(matrix, (-pole, 1, 3, 0)), strict=True))
    return model("ss", data | {"e": e, "StateName": EMPTY}, **keywords)


@pytest.fixture
def saved(tmp_path):
    def save(**variables):
        matio.save_to_mat(str(tmp_path / "saved.mat"), variables, version="v7")
        return tmp_path / "saved.mat"

    return save


def test_models_come_out_of_structs_and_cells_with_names_and_delays(saved):
    G = lag(delays={"Input": 0.25, "Output": 0.5}, InputName_=cell(np.array(["f.x"])))
    data = ml.load(saved(all=struct(G=G, others=cell(lag(0.5, Ts=0.1), lag(0.5, Ts=-1)))))
    assert_allclose(ml.evalfr(data.all.G, 1j), 3 / (1j + 2) * np.exp(-0.75j))
    assert data.all.G.InputName == ["f_x"]
    assert [one.dt for one in data.all.others] == [0.1, True]


def test_plain_variables_keep_their_shape_and_build_models(tmp_path):
    plain = {"m": 2.5, "num": [[1.0, 2]], "w": np.ones((3, 1)), "who": "pump", "p": {"k": 3}}
    scipy.io.savemat(tmp_path / "plain.mat", plain | {"none": EMPTY})
    data = ml.load(tmp_path / "plain")
    assert (data.m, data.who, data.p.k) == (2.5, "pump", 3)
    assert (data.w.shape, data.none.shape) == ((3, 1), (0, 0))
    assert ml.dcgain(ml.tf(data.m, data.num)) == 1.25
    assert ml.dcgain(ml.zpk(data.none, -data.w, data.m)) == pytest.approx(2.5)
    assert ml.load(tmp_path / "plain.mat", "m") == {"m": 2.5}
    with pytest.raises(ValueError, match=r"no variable 'G'.*'num'"):
        ml.load(tmp_path / "plain.mat", "G")


def test_many_slow_poles_in_discrete_time_are_not_expanded(saved):
    poles, z = 1 - 1e-4 * np.arange(1, 7), np.exp(2e-4j)
    data = {"z": cell(matrix(0.5)), "p": cell(poles[:, None]), "k": matrix(1e-20)}
    G = ml.load(saved(G=model("zpk", data, Ts=1e-3))).G
    assert_allclose(G(z), 1e-20 * (z - 0.5) / np.prod(z - poles), rtol=1e-6)


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (lag(e=matrix(2)), "descriptor"),
        (lag(delays={"Internal": 1}), "internal delays"),
        (lag(Ts=0.1, delays={"Input": 2}), "delay in discrete time"),
        (lag(TimeUnit_=np.array(["hours"])), "hours"),
        (lag(np.nan), "NaN"),
        (lag(1j), "complex"),
        (model("ss", {}), "cannot be read"),
        (model("uss", {}), "class uss"),
        (model("frd", {"FreqUnits": np.array(["Hz"])}), "unit Hz"),
    ],
)
def test_what_cannot_be_converted_is_named_and_left_out(saved, bad, reason):
    with pytest.warns(UserWarning, match=rf"P\.bad .*{reason}.*list\{{1\}}"):
        data = ml.load(saved(P=struct(bad=bad, good=lag()), list=cell(bad, lag())))
    assert list(data.P) == ["good"] and data.list[0] is None
    assert ml.dcgain(data.list[1]) == 1.5


def test_a_missing_cut_off_or_foreign_file_gets_a_plain_error(saved, tmp_path):
    with pytest.raises(FileNotFoundError, match="no file"):
        ml.load(tmp_path / "absent.mat")
    whole = saved(G=lag(), x=np.arange(100.0)).read_bytes()
    for content in (
        b"",
        b"time, value\n0, 1\n" * 20,
        *(whole[:n] for n in range(60, len(whole), 37)),
    ):
        (tmp_path / "bad.mat").write_bytes(content)
        with pytest.raises(ValueError, match=r"bad\.mat is not a MAT-file, or it is cut off"):
            ml.load(tmp_path / "bad.mat")


def test_numpys_files_still_load(tmp_path):
    np.save(tmp_path / "x.npy", [1, 2])
    np.savez(tmp_path / "x.npz", x=[1, 2])
    assert ml.load(tmp_path / "x.npy", mmap_mode="r").tolist() == [1, 2]
    assert ml.load(io.BytesIO((tmp_path / "x.npy").read_bytes())).tolist() == [1, 2]
    with ml.load(str(tmp_path / "x.npz")) as archive:
        assert archive["x"].tolist() == [1, 2]


@real
def test_real_files_give_the_listed_responses():
    with open(FILES / "expected.csv", newline="") as table:
        for row in csv.DictReader(table):
            G = ml.load(FILES / row["file"], row["variable"])[row["variable"]]
            x, dt = 1j * float(row["omega"]), float(row["dt"])
            value = np.atleast_2d(ml.evalfr(G, np.exp(x * dt) if dt else x))[0, 0]
            assert_allclose(value, complex(float(row["real"]), float(row["imag"])), rtol=1e-6)


@real
def test_real_files_keep_names_arrays_and_data():
    with pytest.warns(UserWarning, match="Wind_Data is of the class timeseries"):
        turbine = ml.load(FILES / "wind_turbine_ss.mat")
    assert np.array_equal(turbine.FWT.A, turbine.A) and turbine.FWT.OutputName[1] == "z (m)"
    with warnings.catch_warnings(action="error"):
        disk = ml.load(FILES / "hdd_old_arrays_delay.mat").PlantData
        stage = ml.load(FILES / "stage_frd_zpk_struct.mat").frf
    assert len(disk.Pfpert) == 18 and disk.Pf.InputDelay == disk.Td
    for delayed, bare in zip(disk.Pfpert, disk.PfpertMech, strict=True):
        assert_allclose(np.angle(delayed(1e4j) / bare(1e4j)), -1e4 * disk.Td)
    assert isinstance(stage.Pp, ct.FrequencyResponseData)
    assert_allclose(stage.Pp.frdata * 1j * stage.Pp.omega, stage.Pv.frdata)
    with pytest.warns(UserWarning, match="sysc_2n is in a layout of 2009"):
        assert ml.load(FILES / "hdd_2009_undecoded.mat") == {}
