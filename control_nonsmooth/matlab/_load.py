"""Read MAT-files. mat-io gives the raw properties of MATLAB's objects, and these become models.

The layouts were learnt from real files. What no such file showed is refused, not guessed.
"""

from __future__ import annotations

import functools
import operator
import os
import warnings
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
import scipy.signal

from .._extras import import_extra
from .._warn import warn
from ..diagram._conversion import as_tunable
from ..systems._convert import as_real_array, as_sampling_time
from ..systems._response import boundary_points, to_s_plane
from ._models._building import stack
from ._models._constructors import frd, ss, tf, with_properties, zpk
from ._models._model import Struct
from ._models._pid import FORMULAS, pid

_NUMPY_STARTS = b"\x93NUMPY", b"PK"
_DELAYS = {"Input": "InputDelay", "Output": "OutputDelay", "IO": "IODelay"}
_SCALINGS = "prvFcnInputScale", "prvFcnInputCenter", "prvOutputScale", "prvOutputCenter"
_ACCURACY = 1e-7  # of polynomials, beside the zeros and poles that they were expanded from


class _Refused(Exception):
    """Says what a value is, or has, that cannot be read."""


def load(file: Any, *names: Any, **keywords: Any) -> Any:
    """Return the variables of a MAT-file, or those named, as a dict with attributes.

    Models of the classes ss, tf, zpk, frd, pid, idss and idtf keep their names, delays and sample
    times, and an array of them is a `stack`. A struct becomes a dict, and a cell a list. One number
    is a number, and other arrays keep MATLAB's shape. A warning names all that is left out.
    It needs the extra ``control_nonsmooth[files]``. NumPy's files go to `numpy.load`.

    Examples
    --------
    >>> import pathlib, tempfile, scipy.io
    >>> from control_nonsmooth.matlab import load
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     scipy.io.savemat(path := pathlib.Path(folder, "plant.mat"), {"mass": 2.5})
    ...     load(path).mass
    2.5
    """
    if not isinstance(file, str | os.PathLike) or (keywords and Path(file).suffix != ".mat"):
        return np.load(file, *names, **keywords)
    path = Path(file)
    if not path.is_file() and not (path := Path(f"{path}.mat")).is_file():
        raise FileNotFoundError(f"there is no file {os.fspath(file)!r}, from {Path.cwd()}")
    with path.open("rb") as stream:
        if stream.read(6).startswith(_NUMPY_STARTS):
            return np.load(path, *names, **keywords)
    if keywords or not all(isinstance(name, str) for name in names):
        raise TypeError('after a MAT-file, load takes names of variables: load("plant.mat", "G")')
    variables = _variables(path)
    if missing := [name for name in names if name not in variables]:
        raise ValueError(f"{path.name} has no variable {missing[0]!r}; it has {list(variables)}")
    notes: list[str] = []
    found = _fields({name: variables[name] for name in names or variables}, "", notes)
    if notes:
        warn(
            f"load left out parts of {path.name}: {'; '.join(notes)}. In MATLAB, save what you "
            "need as plain arrays, as from ssdata or frdata, and build the model from those."
        )
    return found


def _variables(path: Path) -> dict[str, Any]:
    matio = import_extra("matio", "reading a MAT-file")
    try:
        with warnings.catch_warnings(action="ignore"):  # what it cannot decode is named later
            variables = matio.load_from_mat(str(path))
    except Exception as error:  # damage shows as any kind of error
        raise ValueError(
            f"{path.name} is not a MAT-file, or it is cut off or damaged ({error}). Save it again "
            "from MATLAB. For a table of text, use numpy.loadtxt or cn.read_frd."
        ) from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _fields(fields: dict[str, Any], prefix: str, notes: list[str]) -> Struct:
    found = {name: _converted(value, prefix + name, notes) for name, value in fields.items()}
    return Struct((name, value) for name, value in found.items() if value is not None)


def _converted(value: Any, name: str, notes: list[str]) -> Any:
    """Return a value in Python's terms; or None, with a note of the reason."""
    kind = type(value).__name__
    if getattr(value, "classname", None) and kind != "MatlabContainerMap":
        try:
            return _model(value, name, notes)
        except _Refused as reason:
            notes.append(f"{name} {reason}")
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            notes.append(f"{name} holds a model ({value.classname}) that cannot be read: {error}")
        return None
    if kind == "MatlabFunction":
        notes.append(f"{name} is a function handle")
        return None
    if kind == "MatlabContainerMap":
        return {key: _converted(part, f"{name}({key!r})", notes) for key, part in value.items()}
    if kind == "EmptyMatStruct":
        return Struct()
    if not isinstance(value, np.ndarray):
        return value  # a sparse matrix or a table
    if value.dtype.kind in "UT":
        return value.item() if value.size == 1 else value.squeeze().tolist() if value.size else ""
    if not value.dtype.hasobject:
        return value.item() if value.size == 1 and value.dtype.kind in "biufc" else value

    def entries(array: Any, at: tuple[int, ...]) -> Any:
        if len(at) < array.ndim:
            return [entries(array, (*at, k)) for k in range(array.shape[len(at)])]
        index = ",".join(str(k + 1) for k in at)
        if array.dtype.names:
            return _fields(_record(array[at]), f"{name}({index})." if at else f"{name}.", notes)
        return _converted(array[at], f"{name}{{{index}}}", notes)

    return entries(value.squeeze() if value.dtype.names else np.atleast_1d(value.squeeze()), ())


def _record(value: Any) -> dict[str, Any]:
    """Return the properties of an object, or the fields of a struct."""
    if isinstance(value, np.ndarray | np.void):
        record = np.asarray(value).reshape(1)[0]
        return {name: record[name] for name in record.dtype.names}
    if not isinstance(value.properties, dict):
        raise _Refused("is in a layout of 2009 or before")
    return value.properties


def _text(value: Any) -> str:
    return "".join(entry for entry in np.ravel(value).tolist() if isinstance(entry, str))


def _model(value: Any, name: str, notes: list[str]) -> Any:
    if value.classname not in _READERS:
        raise _Refused(f"is of the class {value.classname}")
    own = _record(value)
    if "lti" in own:  # the layout of about 2010
        base = _record(own["lti"])
        own = {f"{key}_": entry for key, entry in (base | _record(base["dynamicsys"])).items()}
    if (unit := _text(own.get("TimeUnit_"))) not in ("", "seconds"):
        raise _Refused(f"has the time unit {unit}")
    if any(np.size(own.get(key, ())) for key in _SCALINGS):
        raise _Refused("has scaled signals")
    properties = {"Name": title} if (title := _text(own["Name_"])) else {}
    for key, default in ("InputName", "u"), ("OutputName", "y"):
        properties |= _names(own[f"{key}_"], key, default, name, notes)
    # Of several dimensions, MATLAB's one index runs down the columns.
    members = [_record(data) for data in np.ravel(own["Data_"], order="F")]
    systems = [_member(value.classname, data, properties) for data in members]
    if "IOSize_" in own and systems[0].shape != tuple(own["IOSize_"].ravel()):
        raise _Refused("has another size than its data")
    return systems[0] if len(systems) == 1 else stack(1, *systems)


def _names(given: Any, key: str, default: str, name: str, notes: list[str]) -> dict[str, Any]:
    """Return the property that names signals. python-control takes no blank, dot or repeat."""
    names = [_text(entry).replace(".", "_") for entry in np.ravel(given)]
    filled = [entry or f"{default}[{k}]" for k, entry in enumerate(names)]
    if len(set(filled)) < len(filled):
        notes.append(f"{name}.{key} repeats a name")
        return {}
    return {key: filled} if any(names) else {}


def _member(kind: str, data: dict[str, Any], properties: dict[str, Any]) -> Any:
    Ts, stated = data["Ts"].item(), _record(data["Delay"])
    if np.size(stated.get("Internal", ())):
        raise _Refused("has internal delays")
    if kind == "idtf":
        stated["IO"] = stated.get("IO", 0) + _estimates(data, "IODelay")[0]
    delays = {_DELAYS[key]: stated[key] for key in _DELAYS if np.any(stated.get(key, 0))}
    if Ts and delays:
        raise _Refused("has a delay in discrete time")
    return with_properties(_READERS[kind](data, Ts, **properties), delays)


def _ss(data: dict[str, Any], Ts: float, **properties: Any) -> Any:
    if np.size(E := data.get("e", ())) and not np.array_equal(E, np.eye(len(E))):
        raise _Refused("is a descriptor model")
    states = _names(data["StateName"], "StateName", "x", "", [])  # connections often repeat them
    return ss(*(as_real_array(data[key], key) for key in "abcd"), Ts, **properties, **states)


def _tf(data: dict[str, Any], Ts: float, **properties: Any) -> Any:
    return tf(_entries(data["num"]), _entries(data["den"]), Ts, **properties)


def _entries(cell: Any) -> list[list[Any]]:
    return [[as_real_array(entry, "a polynomial").ravel() for entry in row] for row in cell]


def _zpk(data: dict[str, Any], Ts: float, **properties: Any) -> Any:
    rows = zip(data["z"], data["p"], as_real_array(data["k"], "the gain"), strict=True)
    entries = [
        [_factored(z.ravel(), p.ravel(), k, Ts) for z, p, k in zip(*row, strict=True)]
        for row in rows
    ]
    if all(isinstance(entry, ct.TransferFunction) for row in entries for entry in row):
        return tf(ct.combine_tf(entries), **properties)
    return ss(entries, **properties)


@np.errstate(all="ignore")
def _factored(zeros: Any, poles: Any, gain: float, Ts: float) -> Any:
    """Return a transfer function, or a chain of small sections where rounding would spoil it."""
    expanded, period = zpk(zeros, poles, gain, Ts), abs(Ts)
    rates = abs(to_s_plane(np.append(zeros, poles).astype(complex), period))
    points = boundary_points(1.01 * rates[(rates > 0) & (rates < np.inf)], period)
    exact = gain * np.prod(points[:, None] - zeros, 1) / np.prod(points[:, None] - poles, 1)
    if not points.size or np.allclose(expanded(points), exact, _ACCURACY, 0):
        return expanded
    sections = scipy.signal.zpk2sos(zeros, poles, gain, "minimal", analog=True)
    parts = (as_tunable(ct.tf(row[:3], row[3:], as_sampling_time(Ts)), "it") for row in sections)
    A, B, C, D = ct.ssdata(functools.reduce(operator.mul, parts).value)
    # With A upper triangular, python-control evaluates it without mixing the sections.
    return ss(np.flip(A), np.flip(B), np.flip(C), D, Ts)


def _frd(data: dict[str, Any], Ts: float, **properties: Any) -> Any:
    # The model's own FrequencyUnit_ is only the one that MATLAB shows.
    if (unit := _text(data["FreqUnits"])) not in ("", "rad/s", "rad/TimeUnit"):
        raise _Refused(f"has the frequency unit {unit}")
    omega, response = data["Frequency"].ravel(), data["Response"]
    return frd(response.reshape(*response.shape[:2], len(omega)), omega, Ts, **properties)


def _pid(data: dict[str, Any], Ts: float, **properties: Any) -> Any:
    names = {name[0]: name for name in FORMULAS}
    formulas = {key: names[_text(data[key])] for key in ("IFormula", "DFormula") if Ts}
    return pid(*(data[key] for key in ("Kp", "Ki", "Kd", "Tf")), Ts, **formulas, **properties)


def _estimates(data: dict[str, Any], *names: str) -> list[Any]:
    if np.size(data["Structure"]) > 1:
        raise _Refused("is an identified transfer matrix")
    return [_record(_record(data["Structure"])[name])["Value_"] for name in names]


def _idss(data: dict[str, Any], Ts: float, **properties: Any) -> Any:
    """Return the part from the measured inputs, as MATLAB's ss does, without the noise model."""
    matrices = dict(zip("abcd", _estimates(data, *"ABCD"), strict=True))
    return _ss(matrices | {"StateName": _record(data["Structure"])["StateName"]}, Ts, **properties)


def _idtf(data: dict[str, Any], Ts: float, **properties: Any) -> Any:
    if Ts:
        raise _Refused("is an idtf in discrete time")
    return tf(*map(np.ravel, _estimates(data, "Numerator", "Denominator")), **properties)


_READERS = {read.__name__.lstrip("_"): read for read in (_ss, _tf, _zpk, _frd, _pid, _idss, _idtf)}
