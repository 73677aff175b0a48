"""The saved result: versioned, strict JSON. NaN, and a bound that is absent, are null."""

from __future__ import annotations

import dataclasses
import functools
import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp._version import VERSION
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.passes.clusters import Clusters
from spectralrate_xp.data.passes.slow_features import Projection
from spectralrate_xp.data.settings import Settings
from spectralrate_xp.io.migration import from_format_1
from spectralrate_xp.io.plausible import impossible
from spectralrate_xp.io.writing import whole_file
from spectralrate_xp.kinetics.laws import FittedLaw
from spectralrate_xp.kinetics.scheme import Scheme
from spectralrate_xp.results.answer import Answer, Estimate
from spectralrate_xp.results.classes import Classes, ClassNumbers
from spectralrate_xp.results.contrast import Contrast
from spectralrate_xp.results.modes import ModeNumbers, Modes
from spectralrate_xp.results.network import CellModel, Grid, Network, NetworkNumbers
from spectralrate_xp.results.result import Evidence, Numbers, Ranked, Result
from spectralrate_xp.results.schemes import SchemeFit, SchemeRanking
from spectralrate_xp.results.trend import Trend

FORMAT = 2
_PARTS = Estimate._fields[1:]
_FAULTS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)
_COLUMNS = {
    "recording": str,
    "left_out": str,
    "remark": str,
    "frames": int,
    "class": int,
    "doubtful": bool,
    "ruled_out": bool,
    **dict.fromkeys(("feature", "name", "verdict"), str),
    **dict.fromkeys(("process", "column", "state", "run", "frame"), int),
    **dict.fromkeys(("experiment", "condition", "free_parameters"), int),
}


def _fields(record: Any) -> dict[str, dataclasses.Field[Any]]:
    named = ((f.metadata.get("saved as", f.name), f) for f in dataclasses.fields(record))
    return {name: f for name, f in named if name}


def plain(value: Any) -> Any:
    """A value in the types of JSON."""
    if dataclasses.is_dataclass(value):
        return {key: plain(getattr(value, field.name)) for key, field in _fields(value).items()}
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if getattr(value, "ndim", 0):
        value = value.tolist()
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    if value is None or isinstance(value, (str, int)):
        return value
    return number if math.isfinite(number := float(value)) else None


def as_dict(answer: Answer) -> dict[str, Any]:
    """Each estimate with its value, error, low and high; and then the rest."""
    numbers = {name: plain(each._asdict()) for name, each in answer._estimates().items()}
    rest = {
        n: getattr(answer, n) for n in _fields(answer) if n not in (*answer._ESTIMATES, *_PARTS)
    }
    if isinstance(answer, Trend):
        units, _ = rest.pop("units"), rest.pop("parameters")
        numbers = {"parameters": {n: each | {"unit": units[n]} for n, each in numbers.items()}}
    if isinstance(answer, SchemeFit):
        numbers, rest["networks"] = {"parameters": numbers}, [*map(as_dict, answer.networks)]
        del rest["parameters"]
    if isinstance(answer, SchemeRanking):
        rest["fits"] = {name: as_dict(fit) for name, fit in answer.fits.items()}
    if isinstance(answer, Contrast):
        tested = rest.pop("p_value")
        numbers = {
            part: {name: numbers[name] | {"p_value": tested[name]} for name in rest.pop(part)}
            for part in ("ratio", "difference")
        }
    if isinstance(answer, Network):
        rest["classes"] = as_dict(answer.classes)
    if isinstance(answer, Result):
        if getattr(answer.rate, "ndim", 0):
            raise InputError(f"this is a batch of {answer.rate.shape} results; save one at a time")
        rest |= {"status": int(answer.status), "lifetimes": answer.lifetimes}
    head = {"format": FORMAT, "kind": type(answer).__name__.lower(), "verdict": answer.verdict}
    return head | numbers | plain(rest) | {"version": VERSION}


def entry(ranked: Ranked) -> dict[str, Any]:
    result = None if ranked.result is None else as_dict(ranked.result)
    return {"name": ranked.name, "result": result, "problem": ranked.refusal or None}


def dumps(value: Any) -> str:
    """JSON with one line for each key of the top level."""
    if not isinstance(value, dict):
        return json.dumps(value, allow_nan=False) + "\n"
    lines = (
        f"{json.dumps(key)}: {json.dumps(item, allow_nan=False)}" for key, item in value.items()
    )
    return "{" + ",\n ".join(lines) + "}\n"


def save(result: Answer, path: str | os.PathLike[str]) -> None:
    text = dumps(as_dict(result))
    with whole_file(path) as file:
        file.write(text.encode())


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result that `save` or `--json` wrote, in this or an earlier release.

    Args:
        path: The JSON file.

    Returns:
        The result, of whichever analysis, whole.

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
        if version not in (1, FORMAT):
            raise ValueError(f"format {version!r}")
        saved = from_format_1(saved) if version == 1 else saved
        answer = _KINDS[saved.get("kind", "result")](saved)
        agrees = saved.get("verdict", answer.verdict) == answer.verdict
        if name := impossible(answer) or "verdict" * (not agrees):
            raise ValueError(f"no analysis could give its {name}")
        return answer
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from error
    except _FAULTS as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path}: it is not a saved result, or is damaged ({cause})") from error


def _record(kind: Any, saved: dict[str, Any], **known: Any) -> Any:
    """Each field is read by its annotation. One that has a default may be absent."""
    for key, field in _fields(kind).items():
        required = field.default is field.default_factory is dataclasses.MISSING
        if field.name not in known and (key in saved or required):
            value, (name, optional, _) = saved[key], str(field.type).partition(" | None")
            try:
                known[field.name] = None if optional and value is None else _READERS[name](value)
            except (TypeError, ValueError, ArithmeticError) as error:
                raise ValueError(f"its {key}: {error}") from error
    return kind(**known)


def _array(values: Any) -> Array:
    return np.array(values, float)[()]


def _exactly(kind: type, value: Any) -> Any:
    if kind(value) != value:
        raise ValueError(f"{value!r} is no {kind.__name__}")
    return kind(value)


def _caution(saved: dict[str, Any]) -> Caution:
    if saved["severity"] not in ("note", "doubt"):
        raise ValueError(f"severity {saved['severity']!r}")
    return _record(Caution, saved)


def _evidence(saved: dict[str, Any]) -> Evidence:
    widths = {"processes": 2, "memory_curve": 4}.items()
    return _record(
        Evidence, saved, **{n: _array(saved.get(n, [])).reshape(-1, k) for n, k in widths}
    )


_READERS: dict[str, Callable[[Any], Any]] = {
    "Array": _array,
    "float": lambda value: float(_array(value)),
    **{kind.__name__: functools.partial(_exactly, kind) for kind in (int, str, bool)},
    "tuple[float, float]": lambda values: tuple(map(float, values)),
    "tuple[float, ...]": lambda values: tuple(map(float, values)),
    "tuple[str, ...]": lambda values: tuple(_exactly(str, each) for each in values),
    "dict[str, float]": lambda values: {n: float(_unbounded(x)) for n, x in values.items()},
    "tuple[Period, ...]": lambda values: tuple(each and tuple(map(float, each)) for each in values),
    "tuple[Caution, ...]": lambda values: tuple(map(_caution, values)),
    "tuple[Corrections, ...]": lambda values: tuple(map(Corrections.of, values)),
    "dict[str, Array]": lambda table: {
        n: np.array(x, _COLUMNS.get(n, float)) for n, x in table.items()
    },
    "Evidence": _evidence,
    "Clusters": functools.partial(_record, Clusters),
    "Projection": lambda saved: _record(Projection, saved, used=np.array(saved["used"], int)),
    "Grid": functools.partial(_record, Grid),
    "CellModel": lambda saved: _record(CellModel, saved, level=np.array(saved["level"], int)),
}


def _estimates(saved: dict[str, Any], kind: Any, read: Callable[[Any], Array]) -> dict[str, Any]:
    """The values by name, and a record of that `kind` for each other part."""
    each = {p: {name: read(saved[name][p]) for name in _fields(kind)} for p in Estimate._fields}
    return each["value"] | {part: kind(**each[part]) for part in _PARTS}


def _result(saved: dict[str, Any]) -> Result:
    low, high = saved["settings"]["bounds"]
    bounds = (-math.inf if low is None else low, math.inf if high is None else high)
    return _record(
        Result,
        saved,
        **_estimates(saved, Numbers, lambda value: np.float64(float(_array(value)))),
        settings=Settings(**saved["settings"] | {"bounds": bounds}),
        status=np.int32(_exactly(int, saved["status"])),
        levels=None if saved["levels"] is None else _array(saved["levels"]),
    )


def _unbounded(values: Any) -> Array:
    """Null stands for infinity, as in the lifetime of a state that is never left."""
    return np.nan_to_num(_array(values), nan=math.inf)


def _classes(saved: dict[str, Any]) -> Classes:
    numbers = _estimates(saved, ClassNumbers, _unbounded)
    return _record(Classes, saved, of_state=np.array(saved["of_state"], int), **numbers)


def _network(saved: dict[str, Any]) -> Network:
    known = _estimates(saved, NetworkNumbers, _unbounded)
    if "classes" in saved:
        known["classes"] = _classes(saved["classes"])
        columns = saved["dwell_components"].items()
        known["dwell_components"] = {
            n: _unbounded(x).astype(_COLUMNS.get(n, float)) for n, x in columns
        }
    return _record(Network, saved, **known)


def _modes(saved: dict[str, Any]) -> Modes:
    return _record(Modes, saved, **_estimates(saved, ModeNumbers, _unbounded))


def _trend(saved: dict[str, Any]) -> Trend:
    rows = saved["parameters"].items()
    value, error, low, high = (
        {n: float(_array(row[p])) for n, row in rows} for p in Estimate._fields
    )
    units, law = {n: str(row["unit"]) for n, row in rows}, _record(FittedLaw, saved["rates_at"])
    return _record(
        Trend, saved, parameters=value, error=error, low=low, high=high, units=units, rates_at=law
    )


def _by_name(rows: dict[str, Any], *parts: str) -> dict[str, dict[str, float]]:
    """An end that is null is infinite; the lower one is then the least that there is."""
    found = {p: {name: float(_unbounded(row[p])) for name, row in rows.items()} for p in parts}
    found["low"] = {name: -x if x == math.inf else x for name, x in found["low"].items()}
    return found


def _scheme_fit(saved: dict[str, Any]) -> SchemeFit:
    known: dict[str, Any] = _by_name(saved["parameters"], *Estimate._fields)
    known["parameters"] = known.pop("value")
    known["networks"] = tuple(map(_network, saved["networks"]))
    conditions = {name: _array(values) for name, values in saved["conditions"].items()}
    return _record(
        SchemeFit, saved, scheme=Scheme(**saved["scheme"]), conditions=conditions, **known
    )


def _ranking(saved: dict[str, Any]) -> SchemeRanking:
    return _record(SchemeRanking, saved, fits={n: _scheme_fit(x) for n, x in saved["fits"].items()})


def _contrast(saved: dict[str, Any]) -> Contrast:
    known = _by_name(saved["ratio"] | saved["difference"], *Estimate._fields, "p_value")
    values = known.pop("value")
    known |= {
        part: {name: values[name] for name in saved[part]} for part in ("ratio", "difference")
    }
    return _record(Contrast, saved, **known)


_KINDS: dict[str, Callable[[dict[str, Any]], Any]] = {
    "result": _result,
    "network": _network,
    "classes": _classes,
    "modes": _modes,
    "trend": _trend,
    "schemefit": _scheme_fit,
    "schemeranking": _ranking,
    "contrast": _contrast,
}
