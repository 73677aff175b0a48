"""Forces, temperatures, voltages and concentrations, in the units and headings in use."""

from __future__ import annotations

import re

from spectralrate_backends import Array
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.labels import split_unit

_PREFIXES = {"": "", "milli": "m", "micro": "u", "nano": "n", "pico": "p", "femto": "f"}
_IN_PICONEWTONS = {"": 1e12, "m": 1e9, "u": 1e6, "n": 1e3, "p": 1.0, "f": 1e-3}
_IN_KELVIN = {"k|kelvins?": (1, 0), "c|celsius": (1, 273.15), "f|fahrenheit": (5 / 9, 459.67 / 1.8)}
_AMOUNTS = r"[fpnum]?(?:g|u|mol)/(?:[umd]?l|kg)|(?:mol|wt|vol)?%(?:[vw]/[vw])?|pp[mb]|eq(?:uiv)?"
_QUANTITIES = {
    "force": r"\b(?:forces?|load|tension)\b|^f$",
    "temperature": r"\btemp(?:eratures?|eratur)?\b|^t$",
    "concentration": r"\b(?:conc(?:entrations?)?|ligand|denaturant|urea|g(?:dm|dn|u)h?cl)\b|^c$",
    "voltage": r"\b(?:voltage|potential)\b|^v$",
    "length": r"\b(?:distance|extension|length|position)\b",
    "time": r"\btime\b",
    "pH": r"^ph$",
}
_NO_UNITS = r"mean|avg|average|median|set|nominal|measured|applied|value|\d+"
_USUAL = {
    "voltage": "mV or V",
    "force": "pN or nN",
    "temperature": "K or °C",
    "concentration": "M, µM, nM or mg/mL",
}


def _parsed(unit: str) -> tuple[str, float, float, str] | None:
    """Its quantity, the factor and the offset that lead to the laws' unit, and that unit."""
    text = re.sub(r"\s|\.$", "", unit.lower().replace("µ", "u").replace("μ", "u"))
    for word, prefix in _PREFIXES.items():
        if re.fullmatch(f"(?:{prefix}|{word})(?:n|newtons?)", text):
            return "force", _IN_PICONEWTONS[prefix], 0, "pN"
        if re.fullmatch(f"(?:{prefix}|{word})(?:v|volts?)", text) and unit.strip() != "v":
            return "voltage", _IN_PICONEWTONS[prefix] / 1e9, 0, "mV"
        if re.fullmatch(f"(?:{prefix}|{word})(?:m|molar)", text):
            return "concentration", 1, 0, unit if unit[1:] == "M" else f"{prefix}M"
    for names, (factor, offset) in _IN_KELVIN.items():
        if re.fullmatch(f"(?:[°ºo˚]|deg(?:rees?)?_?)?(?:{names})", text.replace("℃", "c")):
            return "temperature", factor, offset, "K"
    return ("concentration", 1, 0, unit) if re.fullmatch(_AMOUNTS, text) else None


def converted(at: Array, unit: str, quantity: str) -> tuple[Array, str]:
    """The conditions in pN, K or mV, and that unit. A concentration keeps its own."""
    parsed = _parsed(unit) if isinstance(unit, str) else None
    if parsed is None or parsed[0] != quantity:
        raise InputError(f"the {quantity} is in {unit!r}; use {_USUAL[quantity]}, or another --law")
    return at * parsed[1] + parsed[2], parsed[3]


def quantity_of(unit: str) -> str:
    return parsed[0] if (parsed := _parsed(unit)) else ""


def _named(name: str) -> str:
    words = name.lower().replace("_", " ").strip()
    return next((quantity for quantity, own in _QUANTITIES.items() if re.search(own, words)), "")


def of_heading(heading: str) -> tuple[str, str]:
    """The quantity and the unit that a heading gives; each is empty where it gives none."""
    name, unit = split_unit(heading)
    if not name and heading.startswith("[") and not _parsed(unit):
        return "concentration", ""
    if not unit and not (_named(name) and len(name) == 1):
        # The unit may follow an underscore, a slash, a comma or a blank, or stand alone.
        cuts = [(0, 0), *(mark.span() for mark in re.finditer(r"\s+in\s+|[_/,\s]+", name))]
        ends = [(name[:start], name[stop:]) for start, stop in cuts]
        name, unit = next((end for end in ends if _parsed(end[1])), (name, ""))
        stem, rest = ends[-1]
        if not unit and _named(stem) in ("force", "temperature", "voltage"):
            unit = "" if re.fullmatch(_NO_UNITS, rest.lower()) else rest
    return _named(name) or quantity_of(unit), unit
