"""The saved result: versioned, strict JSON. NaN, and a bound that is absent, are null."""

from __future__ import annotations

import dataclasses
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from spectralrate_xp._version import VERSION
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.settings import Settings
from spectralrate_xp.io import saved_network
from spectralrate_xp.io.migration import from_format_1
from spectralrate_xp.io.writing import whole_file
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.result import NAMES, Evidence, Numbers, Ranked, Result
from spectralrate_xp.results.trend import Trend

FORMAT = 2
_PARTS = ("error", "low", "high")


def plain(value: Any) -> Any:
    """A value in the types of JSON."""
    if dataclasses.is_dataclass(value):
        return {
            field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)
        }
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if getattr(value, "ndim", 0):
        value = value.tolist()
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    if value is None or isinstance(value, (str, int)):
        return value
    return number if math.isfinite(number := float(value)) else None


def as_dict(result: Result | Network) -> dict[str, Any]:
    if isinstance(result, Network):
        return {"format": FORMAT, **plain(saved_network.as_fields(result)), "version": VERSION}
    if getattr(result.rate, "ndim", 0):
        raise InputError(f"this is a batch of {result.rate.shape} results; save one at a time")
    numbers = {
        name: {"value": plain(getattr(result, name))}
        | {part: plain(getattr(getattr(result, part), name)) for part in _PARTS}
        for name in NAMES
    }
    head = {name: getattr(result, name) for name in ("time_unit", "dt", "frames", "traces")}
    more = ("verdict", "levels", "lifetimes", "warnings", "floor", "settings", "evidence")
    tail = {name: plain(getattr(result, name)) for name in more}
    return {
        "format": FORMAT,
        **head,
        **numbers,
        **tail,
        "status": int(result.status),
        "version": VERSION,
    }


def entry(ranked: Ranked) -> dict[str, Any]:
    result = None if ranked.result is None else as_dict(ranked.result)
    return {"name": ranked.name, "result": result, "problem": ranked.refusal or None}


def trend_dict(trend: Trend) -> dict[str, Any]:
    parts = {
        "value": trend.parameters,
        **{p: getattr(trend, p) for p in _PARTS},
        "unit": trend.units,
    }
    numbers = {name: {part: own[name] for part, own in parts.items()} for name in trend.parameters}
    names = ("law", "condition", "unit", "time_unit", "verdict", "p_value", "warnings", "points")
    return plain({"parameters": numbers, **{name: getattr(trend, name) for name in names}})


def dumps(value: Any) -> str:
    """JSON with one line for each key of the top level."""
    if not isinstance(value, dict):
        return json.dumps(value, allow_nan=False) + "\n"
    lines = (
        f"{json.dumps(key)}: {json.dumps(item, allow_nan=False)}" for key, item in value.items()
    )
    return "{" + ",\n ".join(lines) + "}\n"


def save(result: Result | Network, path: str | os.PathLike[str]) -> None:
    text = dumps(as_dict(result))
    with whole_file(path) as file:
        file.write(text.encode())


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result or a network that `save` or `--json` wrote, in this or an earlier release.

    Args:
        path: The JSON file.

    Returns:
        The `Result` or the `Network`, whole.

    Example:
        >>> sr.estimate(sr.simulate.two_state().signal).save("result.json")
        >>> sr.load("result.json").verdict
        'sound'
    """
    try:
        saved = json.loads(Path(path).read_bytes())
        version = saved["format"]
        if type(version) is int and version > FORMAT:
            raise InputError(
                f"it has format {version}, and this release reads up to format {FORMAT}; "
                "upgrade spectralrate-xp"
            )
        if version == 1:
            return _result(from_format_1(saved))
        if version != FORMAT:
            raise ValueError(f"format {version!r}")
        if saved.get("kind") == "network":
            return saved_network.from_fields(saved, tuple(map(_caution, saved["warnings"])))
        return _result(saved)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from error
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path}: it is not a saved result, or is damaged ({cause})") from error


def _number(value: Any) -> Any:
    return np.float64(math.nan if value is None else float(value))


def _result(saved: dict[str, Any]) -> Result:
    low, high = saved["settings"]["bounds"]
    bounds = (-math.inf if low is None else low, math.inf if high is None else high)
    numbers = {part: Numbers(*(_number(saved[n][part]) for n in NAMES)) for part in _PARTS}
    return Result(
        **{name: _number(saved[name]["value"]) for name in NAMES},
        error=numbers["error"],
        low=numbers["low"],
        high=numbers["high"],
        floor=_number(saved["floor"]),
        status=np.int32(saved["status"]),
        settings=Settings(**saved["settings"] | {"bounds": bounds}),
        dt=float(saved["dt"]),
        time_unit=str(saved["time_unit"]),
        frames=int(saved["frames"]),
        traces=int(saved["traces"]),
        warnings=tuple(map(_caution, saved["warnings"])),
        levels=None if saved["levels"] is None else np.array(saved["levels"], float).reshape(2),
        evidence=None if saved["evidence"] is None else _evidence(saved["evidence"]),
    )


def _caution(saved: dict[str, Any]) -> Caution:
    if saved["severity"] not in ("note", "doubt"):
        raise ValueError(f"severity {saved['severity']!r}")
    return Caution(str(saved["code"]), str(saved["message"]), saved["severity"])


def _evidence(saved: dict[str, Any]) -> Evidence:
    fields: dict[str, Any] = {
        name: np.array(value, float) if isinstance(value, list) else float(_number(value))
        for name, value in saved.items()
        if name not in ("recordings", "signal_unit")
    }
    fields["signal_unit"] = str(saved.get("signal_unit", ""))
    kinds = {"recording": str, "left_out": str, "remark": str, "frames": int}
    table = dict(saved.get("recordings", {})).items()
    fields["recordings"] = {
        name: np.array(column, kinds.get(name, float)) for name, column in table
    }
    fields["window"] = tuple(saved["window"])
    fields["processes"] = fields["processes"].reshape(-1, 2)
    fields["memory_curve"] = fields.get("memory_curve", np.empty(0)).reshape(-1, 4)
    return Evidence(**fields)
