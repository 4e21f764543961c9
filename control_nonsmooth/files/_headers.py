"""What the header of a column says: the quantity, its unit, and the response that it is part of."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

PREFIXES = {"": 1.0, "f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3}
PREFIXES |= {"k": 1e3, "K": 1e3, "M": 1e6, "Meg": 1e6, "meg": 1e6, "MEG": 1e6, "G": 1e9, "T": 1e12}

QUANTITIES = {
    "Hz": "frequency",
    "rad/s": "frequency",
    "dB": "magnitude",
    "abs": "magnitude",
    "deg": "phase",
    "rad": "phase",
    "real": "real",
    "imag": "imag",
    "coherence": "coherence",
}
"""The quantity that each unit measures."""

_UNITS = {
    "rad/s": r"rad(?:ian)?s?[ _]?(?:/|per|p)?[ _]?s(?:ec(?:ond)?)?(?:\^?-1)?(?<!rads)(?<!radians)",
    "Hz": r"[kmgμ]?(?:hz|hertz)|[кмг]?гц",
    "dB": r"d ?b(?:m|v|u|fs|spl|r|c|20)?|decibels?|дб",
    # "Grad" is German for degree.
    "deg": r"°|deg(?:s|rees?|res?)?|grad(?:os?|i|en|er)?|graus?|град(?:усы)?|度",
    "rad": r"rad(?:s|ians?|ianes)?",
    "abs": r"abs|lin(?:ear)?|ratio|v ?/ ?v|veces|times",
}
_WORDS = {
    "coherence": r"coh(?:er\w*)?|koh[ae]+r\w*|coer\w+|gamma|когерентность|相干\w*|コヒーレンス",
    "imag": r"im|imag(?:in\w+)?|虚部",
    "real": r"re|real(?:e|teil)?|reel(?:le)?|实部|実部",
    "phase": r"ph|pha|phs|phas\w+|fas[ei]s?|faz[ae]?|des?(?:ph|f)as\w+|phi|φ|ang(?:le|ulo)?|arg|"
    r"winkel|vaihe|vp|фаза|相位|位相|위상",
    "frequency": r"fre[qckg]\w*|frq|omega|ω|kreisfrequenz|pulsation|czestotliwosc|taajuus|"
    r"частота|频率|頻率|周波数|주파수",
    "magnitude": r"mag(?:n\w*)?|gain|amp(?:l\w*)?|mod(?:ul\w+)?|betrag|verst[ae]+rk\w+|ganancia|"
    r"ganho|guadagno|spl|vm|усиление|амплитуда|增益|幅[值度]|振幅|利得|ゲイン|이득",
}
# Such a column is not the response, or has it with another sign.
_OTHER = r"std\w*|sigma|uncertainty|margin|lag|delay|loss|att?enua\w+|d[ae]+mpfung|psd|[ri]?bw"
_OTHER += "|bandwidth|squared|log(?:10)?|ln|normali[sz]ed"
_FILLERS = {"in", "en", "of", "part", "shift", "wrapped", "unwrapped", "unit", "units"}
_VOLTS = r"[mμ]?v(?:pp|rms|pk?)?|volts?"
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")


@dataclass(frozen=True)
class Header:
    quantity: str | None = None
    unit: str | None = None
    factor: float = 1.0
    """That of the unit's prefix."""
    name: str = ""
    """The other words, which tell one response from another."""
    is_level: bool = False
    """Whether it is in volts or the like, and so may be a signal's size and no gain."""


def _whole(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])", re.IGNORECASE)


_UNIT_PATTERNS = {unit: _whole(pattern) for unit, pattern in _UNITS.items()}
_WORD_PATTERNS = {quantity: _whole(pattern) for quantity, pattern in _WORDS.items()}


def unit_of(text: str) -> tuple[str, float] | None:
    """Return the unit that is all of `text`, and the factor of its prefix."""
    text = text.replace("º", "°").replace("˚", "°")
    unit = next((u for u, pattern in _UNIT_PATTERNS.items() if pattern.fullmatch(text)), None)
    if unit != "Hz":
        return (unit, 1.0) if unit else None
    if text.startswith("mh"):  # milli or mega
        return None
    scales = {**PREFIXES, "g": 1e9, "к": 1e3, "К": 1e3, "м": 1e-3, "М": 1e6, "Г": 1e9}
    return unit, scales.get(re.sub("(?i)hz|hertz|гц", "", text), 1.0)


def read_header(text: str) -> Header:
    text = unicodedata.normalize("NFKD", re.sub("[º˚∘]|Â°", "°", text[:200]))
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", text)).strip()
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z]|dB|kHz)|(?<=^[fw])(?=Hz)|°", _spaced, text)
    text = re.sub(r"(?i)log ?mag|20 ?[*·×x]? ?log(?:10)?", " mag dB ", text)
    if re.match(r"-\s*\w", text) or _whole(_OTHER).search(text):
        return Header()
    text = re.sub(r"\|(.+)\|", r" magnitude \1", text)
    text = re.sub(r"(?i)\bvdb\b", "dB", text).replace("∠", "phase ")
    is_level = bool(_whole(rf"(?<=[(\[_ ])(?:{_VOLTS})(?=[)\]]|$)|db[mvu]").search(text))
    bracketed = _BRACKETED.search(text)
    units, factor = [], 1.0
    for pattern in _UNIT_PATTERNS.values():
        for found in pattern.findall(text):
            unit, scale = unit_of(found) or (None, 1.0)
            units.append(unit)
            factor *= scale
        text = pattern.sub(" ", text)
    words = [quantity for quantity, pattern in _WORD_PATTERNS.items() if pattern.search(text)]
    if "dB" in units and "real" in words:  # "dB re 1 V"
        words.remove("real")
    for quantity in words:
        text = _WORD_PATTERNS[quantity].sub(" ", text)
    rest = [word for word in re.findall(r"[^\W_]+", text.lower()) if word not in _FILLERS]
    if not words and rest in (["f"], ["w"]):
        words, rest = ["frequency"], []
    if "frequency" in words and _whole("response|resp").search(text):
        words.remove("frequency")
    # A word such as "gain" may name the response: "Gain (real)", "Loop gain (deg)".
    stated = next((QUANTITIES[unit] for unit in units if unit), None)
    kind = words[0] if words and words[0] != "magnitude" else stated or next(iter(words), None)
    fitting = {unit for unit in units if unit and QUANTITIES[unit] == kind}
    if "dB" in fitting:
        fitting.discard("abs")
    unit = fitting.pop() if len(fitting) == 1 else None
    if kind in ("real", "imag", "coherence"):
        unit = None if "dB" in units else kind
    if bracketed and kind in ("magnitude", "real", "imag") and "dB" not in units:
        physical = bracketed[1].strip()
        if re.fullmatch(rf"(?i){_VOLTS}|\S+ ?/ ?\S+|x|-|1|ohms?|Ω", physical):
            unit = unit or "abs"
            rest = rest[: len(rest) - len(re.findall(r"[^\W_]+", physical))]
    if kind == "coherence" and "%" in text:
        return Header(kind, unit, 0.01, " ".join(rest))
    return Header(kind, unit, factor if kind == "frequency" else 1.0, " ".join(rest), is_level)


def _spaced(found: re.Match[str]) -> str:
    return f" {found[0]} " if found[0] else " "
