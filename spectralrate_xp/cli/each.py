"""`--each`: a row for every recording."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from argparse import Namespace
from typing import NamedTuple

from spectralrate_xp.analyses.estimate import estimate
from spectralrate_xp.cli import outputs
from spectralrate_xp.cli.inputs import Inputs
from spectralrate_xp.data.errors import Caution, InputError, NoRateError
from spectralrate_xp.data.progress import watched
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.io import saved
from spectralrate_xp.io.selection import Choice, key_of
from spectralrate_xp.report import lists, tables, text
from spectralrate_xp.results.result import Numbers, Ranked, Result

_ENOUGH = 300
"""Transitions. A recording that should hold this many is estimated on its own."""


class _Row(NamedTuple):
    entry: Ranked
    status: int = 0
    no_process: bool = False


def run(arguments: Namespace, inputs: Inputs) -> int:
    writes = arguments.path or arguments.dwells
    if writes or not arguments.each or (arguments.csv and arguments.json):
        raise InputError(
            "--each prints one table, as text, --csv or --json, and writes no --path or --dwells"
        )
    kept = [name for name in inputs.files if inputs.selection.get(key_of(name), Choice()).keep]
    inputs.files = kept or inputs.files
    problems: dict[str, str] = {}
    counts: dict[str, int] = {}
    for name in inputs.files:
        try:
            counts[name] = len(inputs.read([name], crop=False).recordings)
        except InputError as error:
            problems[name] = str(error).removeprefix(f"{name}: ")
    pooled = traces = None
    if sum(counts.values()) > 1:
        # Files of different systems have no pooled model, and are estimated one by one.
        with contextlib.suppress(InputError, NoRateError):
            traces = inputs.read(list(counts))
            pooled = estimate(traces, **inputs.options)
    rows, done = [], 0
    for name in watched(inputs.files, len(inputs.files), "fitting the files"):
        if name in problems:
            rows.append(_Row(Ranked(name, None, problems[name]), 2))
        elif pooled is None or traces is None:
            rows.append(_alone(name, inputs))
        else:
            rows += [_row(traces, pooled, done + k, inputs) for k in range(counts[name])]
            done = (done + counts[name]) % len(traces.recordings)
    entries, statuses = [row.entry for row in rows], {row.status for row in rows}
    if arguments.report:
        _report(arguments, inputs, entries, problems, traces, pooled)
    if arguments.json:
        print(saved.dumps([saved.entry(entry) for entry in entries]), end="")
    else:
        print((tables.files_csv if arguments.csv else tables.files_text)(entries).rstrip("\n"))
    if pooled is not None and not (arguments.json or arguments.csv):
        print("", *lists.recordings_lines(pooled), *text.warning_lines(pooled.warnings), sep="\n")
    return 2 if 2 in statuses else max(statuses, default=0)


def _report(
    arguments: Namespace,
    inputs: Inputs,
    entries: list[Ranked],
    problems: dict[str, str],
    traces: Traces | None,
    pooled: Result | None,
) -> None:
    from spectralrate_xp.report import page

    readable = [entry for entry in entries if entry.name not in problems]
    unread = [entry for entry in entries if entry.name in problems]
    if traces is not None and pooled is not None:
        files = [name for name in dict.fromkeys(inputs.files) if name not in problems]
        source = inputs.source(traces, pooled, files)
        rows = readable[: len(traces.recordings)] + unread
        outputs.write_report(arguments, functools.partial(page.of_result, source, entries=rows))
    elif readable:
        sources = [page.Source(inputs.read([entry.name]), entry.result) for entry in readable]
        rows = [e for e, own in zip(readable, sources, strict=True) for _ in own.traces.recordings]
        outputs.write_report(arguments, functools.partial(page.of_files, sources, rows + unread))


def _alone(name: str, inputs: Inputs, traces: Traces | None = None) -> _Row:
    try:
        return _Row(Ranked(name, estimate(traces or inputs.read([name]), **inputs.options)))
    except (InputError, NoRateError) as error:
        # The error is not kept, for its traceback holds the recording.
        entry = Ranked(name, None, str(error).removeprefix(f"{name}: "))
        if isinstance(error, InputError):
            return _Row(entry, 2)
        return _Row(entry, 3, error._no_process)


def _row(traces: Traces, pooled: Result, k: int, inputs: Inputs) -> _Row:
    row = {name: column[k] for name, column in pooled.recordings.items()}
    name, recording = str(row["recording"]), traces.recordings[k]
    expected = 2 * pooled.population_a * pooled.k_ab * pooled.dt * (row["frames"] or len(recording))
    if traces.left_out[k:] and traces.left_out[k]:
        return _Row(Ranked(name, None, f"left out: {row['left_out']}"))
    must = expected > _ENOUGH or (math.isnan(row["rate"]) and not row["left_out"])
    # The pooled model may not suit an odd recording, so its own is tried first.
    if must or row["remark"] == "odd":
        notes = tuple(w for w in traces.warnings if w.message.startswith(f"{name}: "))
        own = dataclasses.replace(
            traces, recordings=(recording,), names=(name,), left_out=(), warnings=notes
        )
        alone = _alone(name, inputs, own)
        sound = alone.entry.result is not None and alone.entry.result.verdict == "sound"
        if must or sound or alone.no_process:
            return alone
    if row["left_out"]:
        return _Row(Ranked(name, None, f"left out: {row['left_out']}"))
    return _Row(Ranked(name, _from_row(pooled, row, len(recording))))


def _from_row(pooled: Result, row: dict[str, float], frames: int) -> Result:
    """The pooled result, with this recording's rates."""
    in_a = row["k_ba"] / row["rate"]
    # The logit of the population is the logarithm of the rates' ratio.
    spread = math.hypot(*(row[f"{name}_error"] / row[name] for name in ("k_ab", "k_ba")))
    ends = [1 / (1 + (1 / in_a - 1) * math.exp(side * 1.96 * spread)) for side in (1, -1)]
    populations = {"": in_a, "error": in_a * (1 - in_a) * spread, "low": ends[0], "high": ends[1]}
    parts = {}
    for part, population in populations.items():
        rate, k_ab, k_ba = (row[f"{name}_{part}".rstrip("_")] for name in ("rate", "k_ab", "k_ba"))
        quality = getattr(pooled, part, pooled).quality
        parts[part] = Numbers(rate, quality, population, k_ab, k_ba)
    message = "This recording is short, so its jumps were counted with the model of all of them."
    warnings = [Caution("pooled", message, "note")]
    warnings += [w for w in pooled.warnings if w.severity == "doubt" and w.code != "heterogeneous"]
    if row["remark"]:
        message = f"It is unlike the others ({row['remark']}), so their model may not suit it."
        warnings.append(Caution("heterogeneous", message))
    assert pooled.evidence is not None
    return dataclasses.replace(
        pooled,
        **vars(parts.pop("")),
        **parts,  # type: ignore[arg-type]
        frames=frames,
        traces=1,
        warnings=tuple(warnings),
        evidence=dataclasses.replace(
            pooled.evidence, transitions=row["transitions"], recordings={}
        ),
    )
