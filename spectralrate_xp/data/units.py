"""Times and rates with units, as people write them."""

from __future__ import annotations

import math
import re
from typing import Any

from spectralrate_xp.data.errors import InputError

SECONDS = {"fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}
_SPELLINGS = {"min": 60.0, "minute": 60.0, "h": 3600.0, "hour": 3600.0, "sec": 1.0, "second": 1.0}
_SPELLINGS |= {"msec": 1e-3, "millisecond": 1e-3, "usec": 1e-6, "microsecond": 1e-6}
_SPELLINGS |= {"nanosecond": 1e-9, "picosecond": 1e-12, "femtosecond": 1e-15}
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s]*)\s*")


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None if it is not one."""
    name = unit.strip().replace("µ", "u").replace("μ", "u").lower()
    return SECONDS.get(name) or _SPELLINGS.get(name) or _SPELLINGS.get(name.removesuffix("s"))


def parse_time(value: Any, name: str) -> tuple[float, str]:
    """A number or text such as "20 us", as a number and its unit: "s" or "unknown"."""
    if isinstance(value, str):
        number, unit = _split(value, name, "20us")
        scale = seconds_in(unit) if unit else 1.0
        if scale is None:
            raise InputError(f"{name} has the unit {unit!r}; use {', '.join(SECONDS)}, min or h")
        return float(f"{number * scale:.15g}"), "s" if unit else "unknown"
    if "timedelta" in type(value).__name__.lower():
        return _seconds(value, name), "s"
    try:
        return float(value), "unknown"
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r}; give a number, or text such as '20us'") from None


def _seconds(duration: Any, name: str) -> float:
    import numpy as np

    # pandas keeps nanoseconds, which NumPy's own conversion would drop.
    exact = np.timedelta64(getattr(duration, "asm8", duration))
    if np.datetime_data(exact.dtype)[0] in ("generic", "Y", "M"):
        raise InputError(f"{name} is {duration!r}; give it in a unit from weeks down")
    return float(f"{exact / np.timedelta64(1, 'us') * 1e-6:.15g}")


def parse_step(value: Any, name: str = "dt") -> tuple[float, str]:
    """As `parse_time`, for a time that must be above zero."""
    step, unit = parse_time(value, name)
    if not 0 < step < math.inf:
        raise InputError(f"{name} is {value}; give a finite time above zero, such as 20us")
    return step, unit


def step_of_sample_rate(text: str) -> str:
    """The time step for a rate such as "50 kHz". A bare number is in hertz."""
    number, unit = _split(text, "the sample rate", "50kHz")
    if unit.lower() not in _HERTZ or not 0 < number < math.inf:
        raise InputError(f"the sample rate is {text}; give a rate above zero in Hz, kHz or MHz")
    hertz = number * (1e-3 if unit == "mHz" else _HERTZ[unit.lower()])
    return f"{1 / hertz!r} s"


def _split(text: str, name: str, example: str) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(text)
    if match is None:
        raise InputError(f"{name} is {text!r}; give a number and its unit, such as {example}")
    return float(match[1]), match[2]


def to_digits(value: float, digits: int) -> float:
    """Rounded to this many significant digits, so that it prints with no exponent."""
    return float(f"{value:.{digits}g}")


def fitting_unit(time: float, time_unit: str) -> tuple[float, str]:
    """The size and the name of a unit in which `time` reads well."""
    if time_unit != "s":
        return 1.0, "frame" if time_unit == "frame" else "time unit"
    name = next((n for n, size in reversed(SECONDS.items()) if time >= size * 0.9999), "fs")
    return SECONDS[name], name


def time_text(time: float, time_unit: str) -> str:
    size, name = fitting_unit(time, time_unit)
    number = f"{time / size:.4g}" if time / size < 1e4 else f"{time / size:,.0f}"
    return f"{number} {name}{'s' if time_unit != 's' and number != '1' else ''}"


def rate_unit(rate: float, time_unit: str) -> tuple[float, str]:
    """What to multiply a rate by so that it reads well, and the unit that it then has."""
    if time_unit != "s":
        return 1.0, "/frame" if time_unit == "frame" else "/time unit"
    name = "s" if not rate >= 1e5 else fitting_unit(100 / rate, "s")[1]
    return SECONDS[name], f"/{name}"


def printable(text: str) -> str:
    """Users' text with its control characters spelled out, so that they act on nothing."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
