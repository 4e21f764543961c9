"""Files of many forms must give the response that was written, or a refusal with its mend."""

import csv
import io
import os
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import pyuff
from hypothesis import given, settings
from hypothesis import strategies as st

import control_nonsmooth as cn

HZ = np.array([10, 50, 200, 1000, 2500, 8000, 20000, 100000.0])
H = 30 / (1 + 1j * HZ / 300) / (1 + 1j * HZ / 9000)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def rows(form, response=H):
    """Return a line for each point, from a format with these names."""
    lines = []
    for k, (f, h) in enumerate(zip(HZ, response, strict=True)):
        polar = {"a": abs(h), "db": 20 * np.log10(abs(h)), "deg": np.angle(h, deg=True)}
        rates = {"f": f, "khz": f / 1e3, "w": 2 * np.pi * f}
        lines.append(form.format(k=k, h=h, rad=np.angle(h), **polar, **rates) + "\n")
    return "".join(lines)


def read(text, *arguments, **options):
    content = text.encode() if isinstance(text, str) else text
    return cn.read_frd(io.BytesIO(content), *arguments, **options)


def assert_holds(data, response=H, kept=slice(None)):
    np.testing.assert_allclose(data.omega, 2 * np.pi * HZ[kept], rtol=1e-5)
    np.testing.assert_allclose(data.frdata[0, 0], response[kept], rtol=1e-3)


HEADER = "Frequency (Hz),Gain (dB),Phase (deg)\n"
POLAR = rows("{f},{db:.4f},{deg:.4f}")
SPACED, CARTESIAN = POLAR.replace(",", " "), rows("{f},{h.real},{h.imag}")
GERMAN = str.maketrans(".,", ",.")
FORMS = [
    "#, Frequency (Hz), Amplitude (Vpp), Gain (dB), Phase (°)\n"
    + rows("{k}, {f}, .2, {db}, {deg}"),
    "Frequency (Hz),Amplitude (Vpp),Vout/Vin (dB),Phase (°)\n" + rows("{f},2,{db},{deg}"),
    "Start,10,20\nPoints,8\n\n" + HEADER + POLAR + "\nMean,3\n8 points saved\n",
    HEADER + "-----,-----,-----\n" + POLAR.replace("\n1000.0", "\n# range changed\n,,\n1000.0"),
    HEADER + POLAR.replace("\n1000.0", "\n\f" + HEADER + "1000.0"),
    HEADER + POLAR.replace("-", "−").replace("\n", ",\r"),
    "Frequency,Gain,Phase\nkHz,dB,rad\n" + rows("{khz},{db},{rad}"),
    "Frequency,Gain,Phase\n[Hz],[-],[°]\n" + rows("{f},{a},{deg}"),
    "Frequency (Hz),Gain,Phase\n,dB,deg\n" + POLAR,
    "f,H,H\nHz,dB,deg\n" + POLAR,
    "Phase unit: degree\nFrequency (Hz),Gain (dB),Phase\n" + POLAR,
    "Frequenz [Hz];Verstärkung [dB];Phase [Grad]\n" + rows("{f:,.0f};{db};{deg}").translate(GERMAN),
    "Fréquence (Hz);Module (dB);Déphasage (°)\n"
    + rows("{f:,.1f};{db};{deg}").replace(",", "\u202f").replace(".", ","),
    "Częstość [Hz]\tWzmocnienie [dB]\tKąt [°]\n" + rows("{f}\t{db}\t{deg}"),
    "周波数[Hz],ゲイン[dB],位相[deg]\n" + POLAR,
    "Частота, кГц;Усиление, дБ;Фаза, град\n" + rows("{khz};{db};{deg}"),
    HEADER + rows('"{f:,.0f}","{db}","{deg}"'),
    "Frequency,Gain,Phase\n" + rows("{khz} kHz,{db} dB,{deg}°"),
    rows("{f} Hz  {db} dB  {deg} deg"),
    HEADER + rows("{khz}k,{db},{deg}"),
    "# freq_hz, mag_db, phase_deg\n" + SPACED,
    "Frequency (Hz) Gain (dB) Phase (deg)\n" + SPACED,
    "Frequency in Hz Gain in dB Phase in deg\n" + SPACED,
    "Frequency (Hz) Loop Gain (dB) Loop Phase (deg)\n" + SPACED,
    "Freq Gain Phase\nHz dB deg\n" + SPACED,
    "# Column 1: Frequency (Hz)\n# Column 2: Gain (dB)\n# Column 3: Phase (deg)\n" + SPACED,
    "f/Hz\t\t|H|/dB\t\targ(H)/°\n" + rows("{f}\t{db}\t{deg}"),
    "f (Hz),20 log|H|,Phase (deg)\n" + POLAR,
    "".join(f'"{line}"\n' for line in (HEADER + POLAR).splitlines()),
    "\n".join(map(",".join, zip(*csv.reader((HEADER + POLAR).splitlines()), strict=True))),
    "FrequencyHz,GainDb,PhaseDeg\n" + POLAR,
    "omega (rad/s),Re(G),Im(G)\n" + rows("{w},{h.real},{h.imag}"),
    "Phase (deg),Magnitude (V/V),Frequency (Hz)\n" + rows("{deg},{a},{f}"),
    "f (Hz),w (rad/s),abs(H),angle (rad)\n" + rows("{f},{w},{a},{rad}"),
    ",hz,real,imag\n" + rows("{k},{f},{h.real},{h.imag}"),
    '"hz" "re" "im"\n' + rows('"{k}" {f} {h.real} {h.imag}'),
    "Time,Frequency (Hz),Gain (dB),Phase (deg),State\n" + rows("12:00:0{k},{f},{db},{deg},ok"),
    "hz,H\n" + rows("{f},({h:.6e})"),
    "hz;H\n" + rows("{f};{h:.6f}").replace("j", "i").replace(".", ","),
    "Freq.\tV(out)\n" + rows("{f:e}\t({db:e}dB,{deg:e}°)"),
    "Freq.\tV(out)\n" + rows("{f:e}\t{h.real:e},{h.imag:e}"),
    "frequency vdb(out) vp(out)/deg\n" + SPACED,
    "! a one-port\n# kHz S MA R 50\n" + rows("{khz} {a} {deg} ! a remark"),
    "hz,real,imag,dB,deg\n" + rows("{f},{h.real},{h.imag},{db:.2f},{deg:.1f}"),
    "Frequency (Hz);Trace 1: Gain: Magnitude (dB);Trace 2: Gain: Phase (°)\n"
    + rows("{f};{db};{deg}"),
    "| f (Hz) | gain (dB) | phase (deg) |\n|---|---|---|\n" + rows("| {f} | {db} | {deg} |"),
    HEADER + rows("{f:.5E},{db:.5E},{deg:.5E}").replace("E", "D"),
    "Frequency (Hz),Gain (dB),Gain std (dB),Phase (deg)\n" + rows("{f},{db},0.1,{deg}"),
]


@pytest.mark.parametrize("text", FORMS, ids=range(len(FORMS)))
def test_forms(text):
    assert_holds(read(text))


TWO = rows("{f},{db},{deg},0,0")
SEVERAL = [
    ("Hz,In 1 Gain (dB),In 1 Phase (°),In 10 Gain (dB),In 10 Phase (°)\n" + TWO, "in 1"),
    ("Hz,OL Magnitude (dB),CL Magnitude (dB),OL Phase (Deg),CL Phase (Deg)\n"
     + rows("{f},{db},0,{deg},0"), "OL"),
    (",Loop,,Plant,\nHz,dB,deg,dB,deg\n" + TWO, "Loop"),
    ("Hz,dB,deg,Hz,dB,deg\n" + rows("{f},1,2,{f},{db},{deg}"), 1),
    ("Cold\n" + HEADER + rows("{f},1,2") + "\nHot\n" + HEADER + POLAR, "Hot"),
    (HEADER + "Step: R=1K\n" + rows("{f},1,2") + "Step: R=2K\n" + POLAR, "R=2K"),
    (HEADER + rows("{f},1,2") + POLAR, -1),
    ("trace," + HEADER + rows("a,{f},1,2\nb,{f},{db},{deg}"), "trace=b"),
    ("load," + HEADER + rows("5,{f},1,2") + rows("10,{f},{db},{deg}"), "load=10"),
    ("# Hz S RI R 50\n" + rows("{f} 0 1 {h.real} {h.imag} 1 0 1 1"), "S21"),
]  # fmt: skip


@pytest.mark.parametrize(("text", "channel"), SEVERAL, ids=range(len(SEVERAL)))
def test_one_response_of_several(text, channel):
    assert_holds(read(text, channel))
    with pytest.raises(ValueError, match="Give channel"):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        (POLAR, {"columns": ["Hz", "dB", "deg"]}, "columns="),
        ("0,1,2\n" + CARTESIAN, {"columns": ["Hz", "real", "imag"]}, "columns="),
        (rows("{k} {khz} {a} {rad}"), {"columns": [None, "kHz", "abs", "rad"]}, "4 columns"),
        ("Frequency,Gain (dB),Phase (deg)\n" + POLAR, {"columns": "Hz dB deg"}, "'Frequency'"),
        ("hz,gain,deg\n" + rows("{f},{a},{deg}"), {"columns": "Hz abs deg"}, "unit of 'gain'"),
        ("hz,db,phase\n" + rows("{f},{db},{rad}"), {"columns": "Hz dB rad"}, "unit of 'phase'"),
        ("f_mhz,db,deg\n" + POLAR, {"columns": "Hz dB deg"}, "unit of 'f_mhz'"),
        ("hz,db,phase lag (deg)\n" + POLAR, {"columns": "Hz dB deg"}, "columns="),
    ],
)
def test_what_the_file_leaves_open_is_asked_for(text, options, said):
    with pytest.raises(ValueError, match=said):
        read(text)
    assert_holds(read(text, **options))


@pytest.mark.parametrize("mark", ".,")
def test_a_doubtful_mark_is_asked_for(mark):
    text = f"Hz;dB;deg\n500;0;-5\n1{mark}000;-3;-45\n2{mark}000;-7;-63\n"
    with pytest.raises(ValueError, match="decimal="):
        read(text)
    assert read(text, decimal=mark).omega[0] == pytest.approx(2 * np.pi)
    assert read(text, decimal=".,".replace(mark, "")).omega[-1] == pytest.approx(4000 * np.pi)


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        ("", {}, "no table"),
        (b"\x93NUMPY\1\0" + bytes(range(200)), {}, "cn.frd"),
        (b"PK\3\4 and no more", {}, "damaged"),
        (HEADER + POLAR.replace("200.0", "2OO"), {}, "line 4 has '2OO'"),
        (HEADER + rows("{f:,.1f},{db},{deg}"), {}, "line 5 has 4 cells"),
        (HEADER + POLAR.replace("29.5", "ca. 29.5"), {}, "line 2 has 'ca. 29.5"),
        (HEADER + POLAR.replace(".", ","), {}, "6 columns"),
        (POLAR, {"columns": ["Hz", "dB", "deg", None]}, "columns has 4"),
        (POLAR, {"columns": ["Hz", "gain", "deg"]}, "'gain'"),
        (POLAR, {"columns": ["Hz", "dB", None]}, "a phase"),
        (POLAR, {"columns": ["Hz", "abs", "deg"]}, "negative"),
        (HEADER + POLAR, {"channel": "CH9"}, "fits 0"),
        (HEADER + POLAR, {"averages": 5}, "no coherence"),
    ],
)
def test_refusals(text, options, said):
    with pytest.raises(ValueError, match=said):
        read(text, **options)


def test_numbers_that_are_not_read_are_told():
    with pytest.warns(UserWarning, match="line 10 starts with a word"):
        assert_holds(read(HEADER + POLAR + "Mean,3,4\n"))
    with pytest.warns(UserWarning, match="from line 11 on"):
        assert_holds(read(HEADER + POLAR + "More\n" + rows("{f},1")))


def test_inferred_units_are_told():
    with pytest.warns(UserWarning, match="read as") as caught:
        assert_holds(read("freq Gain Phase\n" + SPACED))
    assert len(caught) == 3


@pytest.mark.parametrize("missing", ["", "NaN", "---", "#N/A", "9.91E37"])
def test_rows_with_no_value_are_told(missing):
    lines = POLAR.splitlines()
    lines[2] = f"200,{missing},{missing}"
    with pytest.warns(UserWarning, match="1 of 8 rows.*line 4"):
        assert_holds(read(HEADER + "\n".join(lines)), kept=HZ != 200)


@pytest.mark.parametrize("lost", range(2, 19))
def test_a_cut_off_last_line_is_left_out(lost):
    with pytest.warns(UserWarning, match="line 9"):
        assert_holds(read(HEADER + POLAR[:-lost]), kept=slice(-1))


def test_coherence_sets_the_radii():
    data = read("hz,re,im,Coherence\n" + CARTESIAN.replace("\n", ",0.9\n"), averages=9, dt=1e-6)
    expected = cn.frd(H, 2 * np.pi * HZ, coherence=0.9, averages=9)
    assert np.allclose(data.error, expected.error) and data.dt == 1e-6


def test_paths_and_open_files(tmp_path):
    path = tmp_path / "bode.csv"
    path.write_text(HEADER + POLAR)
    with open(path) as file:
        for source in (path, str(path), file):
            assert_holds(cn.read_frd(source))
    with pytest.raises(ValueError, match="folder"):
        cn.read_frd(tmp_path)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, lines in sheets.items():
        page = book.create_sheet(name)
        for line in lines:
            page.append(line)
    book.save(file)
    return file.getvalue()


def test_workbooks(monkeypatch):
    table = [[None, f, h.real, h.imag] for f, h in zip(HZ, H, strict=True)]
    top = [["Bench 2", 3, 4], [], [None, "f\n(Hz)", "Real", "Imaginary"]]
    pasted = [[line] for line in (HEADER + POLAR).splitlines()]
    content = workbook(Notes=[["by", "me"]], Cold=top + table, Hot=pasted)
    assert_holds(read(content, "Cold"))
    assert_holds(read(content, "Hot"))
    with pytest.raises(ValueError, match="Cold.*Hot"):
        read(content)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[files\]"'):
        read(content)


@pytest.mark.parametrize("binary", [0, 1])
def test_universal_files(tmp_path, binary):
    def dataset(kind, node, data):
        ends = {"rsp_node": node, "rsp_dir": 3, "ref_node": 1, "ref_dir": 3}
        axes = {"abscissa_spacing": 0, "abscissa_spec_data_type": 18, "orddenom_spec_data_type": 13}
        rest = {"ordinate_spec_data_type": 12, "rsp_ent_name": "a", "ref_ent_name": "a"}
        return dict(type=58, binary=binary, func_type=kind, x=HZ, data=data, **ends, **axes, **rest)

    path = tmp_path / "beam.unv"
    sets = [dataset(4, 1, 2 * H), dataset(6, 2, np.full(8, 0.9)), dataset(4, 2, H)]
    pyuff.UFF(str(path)).write_sets(sets, "add")
    data = cn.read_frd(path, "2+Z/1+Z", averages=9)
    assert_holds(data)
    assert np.allclose(data.error, cn.frd(H, HZ, coherence=0.9, averages=9).error)
    with pytest.raises(ValueError, match="cut off"):
        read(path.read_bytes()[:-40], 0)


def test_limits(tmp_path):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(65 * 2**20))
    for content in (file.getvalue(), "1,2,3\n" * 1_000_001, "1," * 2000, bytes(65 * 2**20)):
        with pytest.raises(ValueError, match="past the limit"):
            read(content)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    separator=st.sampled_from([",", ";", "\t", " ", "   ", ", ", "|"]),
    form=st.sampled_from(["{:.6e}", "{:.5f}", "{:,.4f}", "{:+.8g}", "{!r}"]),
    has_commas=st.booleans(),
    is_quoted=st.booleans(),
    is_falling=st.booleans(),
    order=st.permutations(range(3)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "shift_jis"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    remarks=st.lists(st.sampled_from(["", "# 3 V, 5 A", "Points;8", "Start 10 Hz"]), max_size=3),
)
def test_any_dialect(
    separator, form, has_commas, is_quoted, is_falling, order, encoding, end, remarks
):
    values = np.c_[HZ, 20 * np.log10(abs(H)), np.angle(H, deg=True) % 360].tolist()
    table = [[form.format(x) for x in row] for row in values[:: -1 if is_falling else 1]]
    table = [[cell.translate(GERMAN) if has_commas else cell for cell in row] for row in table]
    table.insert(0, ["Frequency (Hz)", "Gain (dB)", "Phase (°)"])
    quote = '"' if is_quoted or ("," in separator and (has_commas or "," in form)) else ""
    lines = [separator.join(quote + row[k] + quote for k in order) for row in table]
    assert_holds(read(end.join([*remarks, *lines, *remarks, ""]).encode(encoding)))


@settings(max_examples=250, derandomize=True, deadline=None)
@given(
    st.sampled_from(FORMS + [text for text, _ in SEVERAL]),
    st.lists(
        st.tuples(
            st.integers(0, 400), st.integers(0, 30), st.text('\n\t ,;"#(-e.09j\0é', max_size=4)
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_a_damaged_file_is_read_or_refused(text, edits):
    for place, length, inserted in edits:
        text = text[:place] + inserted + text[place + length :]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            data = read(text)
    except ValueError as error:
        assert str(error).startswith("cannot read") and str(error).count(" ") > 8
    else:
        assert np.isfinite(data.frdata).all() and (np.diff(data.omega) > 0).all()


@pytest.mark.skipif("MEASURED_DIR" not in os.environ, reason="needs real files")
def test_real_files():
    folder = Path(os.environ["MEASURED_DIR"])
    for row in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
        channel = int(row["channel"]) if row["channel"].isdigit() else row["channel"] or None
        data = cn.read_frd(folder / row["file"], channel, columns=row["columns"].split() or None)
        value = data.frdata[0, 0, abs(data.omega / 2 / np.pi - float(row["hz_probe"])).argmin()]
        assert len(data.omega) == int(row["points"])
        assert value == pytest.approx(complex(float(row["real"]), float(row["imag"])), rel=1e-3)
