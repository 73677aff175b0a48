"""Each kind of result as a `Summary`, which gives its text and its HTML."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from spectralrate_backends import Array, backend_for
from spectralrate_xp.data.errors import Status
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.data.units import fitting_unit, rate_unit, time_text, to_digits
from spectralrate_xp.report.tables import Summary, Table
from spectralrate_xp.report.text import measured, number_text, rounded
from spectralrate_xp.results.answer import Answer, Estimate
from spectralrate_xp.results.classes import Classes
from spectralrate_xp.results.modes import Modes
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.result import Result
from spectralrate_xp.results.trend import Trend

_RATES = {"rate": "rate (k_AB + k_BA)", "k_ab": "k_AB (from A to B)", "k_ba": "k_BA (from B to A)"}
HEAD = ("", "value ± error", "95% interval")
_UNDECIDED = "undecided"
_MOST_ABSENT, _MOST_NAMED = 6, 3
_SAME_COUNT = 1.3
_CLASSES = (
    "A class is a level of the signal, and may hold several states. Its mean rate is its jumps "
    "over the time spent in it, by all the molecules."
)


@functools.singledispatch
def summary(answer: Answer) -> Summary:
    raise NotImplementedError(type(answer))


def verdict_of(answer: Answer, about: str) -> str:
    if not (doubts := sum(warning.severity == "doubt" for warning in answer.warnings)):
        return f"Verdict: sound. No check found a reason to doubt {about}." * bool(answer.verdict)
    which = "doubts" if doubts > 1 else "doubt"
    return f"Verdict: doubtful. Do not publish {about} before you have settled the {which} below."


def row(label: str, estimate: Estimate, unit: str) -> tuple[str, ...]:
    value, error, *ends = estimate
    return label, f"{measured(value, error)} {unit}", " to ".join(rounded(x, error) for x in ends)


def wide_row(label: str, estimate: Estimate, unit: str) -> tuple[str, ...]:
    """An interval on the log scale may span more digits than its error."""
    own = row(label, estimate, unit)
    wide = " to ".join(f"{to_digits(x, 2):g}" for x in estimate[2:])
    return (*own[:2], wide) if estimate.error > abs(estimate.value) / 3 else own


def data_text(
    result: Result | Network | Modes | Traces, transitions: float | None = None, used: float = 1.0
) -> str:
    step = "" if result.time_unit == "frame" else f" of {time_text(result.dt, result.time_unit)}"
    count = len(result) if isinstance(result, Traces) else result.traces
    size = f"{result.frames:,} frames{step}" + f" in {count:,} recordings" * (count > 1)
    if transitions is None:
        return size
    size += f" ({used:.0%} used)" if used < 0.98 else ""
    return f"{size}, with about {to_digits(transitions, 2):,.0f} transitions"


def _states(
    rows: Iterable[tuple[str, str, Estimate, Estimate]], unit: str, time_unit: str, balanced: bool
) -> Table:
    """From each state's name, level, lifetime and population. Energies need detailed balance."""
    table: Table = [
        ("state", "level" + f" ({unit})" * bool(unit), "lifetime", "population", "ΔG (kT)")
    ]
    first = None
    for name, level, lifetime, share in rows:
        first, energy = first or share, ""
        if share is first:
            energy = "0"
        elif share.value > 0 < first.value:
            # What one population gains the other may lose, so their errors add.
            error = share.error / share.value + first.error / first.value
            energy = measured(math.log(first.value / share.value), error)
        cells = _lifetime(lifetime, time_unit), measured(*share[:2])
        known = balanced and math.isfinite(first.error + share.error)
        table.append(
            (name, level, *(cells if share.error < math.inf else [_UNDECIDED] * 2), energy * known)
        )
    return table if any(row[-1] for row in table[1:]) else [row[:-1] for row in table]


def _lifetime(time: Estimate, time_unit: str) -> str:
    size, name = fitting_unit(time.value if time.value < math.inf else time.low, time_unit)
    value, error, low, _ = time.scaled(1 / size)
    shown = measured(value, error) if value < math.inf else f"over {to_digits(low, 2):,g}"
    return f"{shown} {name}{'s' * (time_unit != 's')}"


@summary.register
def _of_result(result: Result) -> Summary:
    if getattr(result.rate, "ndim", 0) or not backend_for(result.rate).is_known(result.rate):
        return Summary(repr(result))
    if int(result.status) != Status.OK:
        return Summary(f"{data_text(result)}: no rate ({Status(int(result.status)).name.lower()})")
    numbers, evidence = {n: each.at() for n, each in result._estimates().items()}, result.evidence
    scale, unit = rate_unit(numbers["rate"].value, result.time_unit)
    rates = [HEAD, *(row(label, numbers[n].scaled(scale), unit) for n, label in _RATES.items())]
    low, high = [math.nan] * 2 if result.levels is None else result.levels.tolist()
    levels = (rounded(x, abs(high - low) / 10) if math.isfinite(x) else "-" for x in (low, high))
    shares = (
        numbers["population_a"],
        numbers["population_a"]._replace(value=1 - float(result.population_a)),
    )
    rows = zip("AB", levels, (numbers[n].inverse() for n in ("k_ab", "k_ba")), shares, strict=True)
    states = _states(rows, evidence.signal_unit if evidence else "", result.time_unit, True)
    tables = [rates, states, *_molecules(result.molecules, "AB", result.levels)]
    return Summary(verdict_of(result, "these rates"), tables, _notes(result), result.warnings)


def _molecules(table: dict[str, Array], names: Sequence[str], levels: Array) -> list[Table]:
    """Those ways in which the molecules are shown to differ, with 95% intervals."""
    if not table:
        return []
    digits = float(np.ptp(levels)) / 20
    ways = {
        "level_spread": ("spread of levels", lambda x: rounded(x, digits)),
        "rate_spread": ("spread of rates", "{:.0%}".format),
        "never_move": ("never move", "{:.0%}".format),
    }
    columns = [
        [label, *("{} ({} to {})".format(*map(text, row)) for row in rows)]
        for name, (label, text) in ways.items()
        for rows in [np.transpose([table[name + end] for end in ("", "_low", "_high")])]
        if rows[:, 1].max() > (digits / 5 if name == "level_spread" else 0)
    ]
    return [list(zip(["molecules in", *names], *columns, strict=False))] * bool(columns)


def _notes(result: Result) -> list[str]:
    """The data, and how well the signal shows the states."""
    settings, evidence = result.settings, result.evidence
    data = data_text(result, evidence.transitions, evidence.used) if evidence else data_text(result)
    lines = [
        f"The data are {data}.",
        f"The signal's quality is {number_text(result, 'quality')}: at 1, a single frame tells "
        "the state for certain, and at 0 it tells nothing.",
    ]
    if evidence and evidence.occupancy is not None:
        lines.append(
            "The rates and populations are those of the molecules that move. With those that "
            f"never do, the time is {evidence.occupancy[0]:.1%} in A and "
            f"{evidence.occupancy[1]:.1%} in B."
        )
    if evidence and (counted := np.nansum(evidence.recordings.get("transitions", 0))):
        lines.append(_other_count(counted, evidence.transitions))
    if float(result.low.quality) > 1:
        lines.append("It passes 1 where the jumps are smoothed, as by a camera or a filter.")
    if settings.filter_frames > 1 and evidence is not None:
        width = time_text(settings.filter_frames * result.dt, result.time_unit)
        lines.append(f"Without the filter of {width} it is {evidence.unfiltered_quality:.2f}.")
    if settings.weights:
        weights = ", ".join(f"{w:.3g}" for w in settings.weights)
        lines.append(f"The channels were added up with the weights {weights}.")
    return [line for line in lines if line]


def _other_count(counted: float, implied: float) -> str:
    if not abs(math.log(counted / implied)) > math.log(_SAME_COUNT):
        return ""
    why = "it misses brief dwells" if counted < implied else "they pass over the faster jumps"
    return (
        f"That count of transitions follows from the rates. The table of recordings has "
        f"{to_digits(counted, 2):,.0f}, because {why}."
    )


@summary.register
def _of_classes(classes: Classes) -> Summary:
    verdict = verdict_of(classes, f"these {classes.count} classes and their mean rates")
    return Summary(verdict, _class_tables(classes), [_CLASSES], classes.warnings)


def _class_tables(classes: Classes) -> list[Table]:
    numbers, (scale, unit) = classes._estimates(), rate_unit(classes.rates.max(), classes.time_unit)
    rates: Table = [("class → class", "mean rate ± error", "95% interval")]
    for i, j in np.argwhere(classes.rates > classes.error.rates / 2):
        rates.append(row(f"{i} → {j}", numbers["rates"].at(i, j).scaled(scale), unit))
    level = "level" + f" ({classes.signal_unit})" * bool(classes.signal_unit)
    rows: Table = [("class", level, "mean lifetime", "occupancy", "states")]
    for k in range(classes.count):
        own, lifetime, share = (numbers[n].at(k) for n in ("levels", "lifetimes", "occupancy"))
        cells = measured(*own[:2]), _lifetime(lifetime, classes.time_unit), measured(*share[:2])
        rows.append((str(k), *cells, ", ".join(map(str, np.flatnonzero(classes.of_state == k)))))
    return [rates, rows]


def _components(network: Network) -> list[Table]:
    """The exponentials in the dwell times of each class."""
    table = network.dwell_components
    rows: Table = [("dwells in class", "lifetime", "area")]
    for k, of_class in enumerate(table.get("class", ())):
        lifetime, area = (
            Estimate(*(table[name + end][k] for end in ("", "_error", "_low", "_high")))
            for name in ("lifetime", "area")
        )
        share = measured(*area[:2]) if area.error > 1e-9 else "1"
        rows.append((str(of_class), _lifetime(lifetime, network.time_unit), share))
    return [rows] * bool(table)


@summary.register
def _of_network(network: Network) -> Summary:
    numbers, (scale, unit) = network._estimates(), rate_unit(network.rates.max(), network.time_unit)
    rows = (
        (str(k), measured(*level[:2]), lifetime, share)
        for k in range(network.states)
        for level, lifetime, share in [
            [numbers[n].at(k) for n in ("levels", "lifetimes", "populations")]
        ]
    )
    balanced = bool(network.rates.any(1).all()) and all(
        w.code != "driven" for w in network.warnings
    )
    relaxations: Table = [("relaxation", "rate ± error", "95% interval", "with no model")]
    for k, (rate, error) in enumerate(
        np.c_[network.spectral_rates, network.spectral_error] * scale
    ):
        own = row(str(k + 1), numbers["relaxation_rates"].at(k).scaled(scale), unit)
        relaxations.append((*own, f"{measured(rate, error)} {unit}" if rate > 0 else "-"))
    states = _states(rows, network.signal_unit, network.time_unit, balanced)
    tables = [_connections(network, scale, unit), states, relaxations]
    notes = [
        f"The data are {data_text(network, float(network.transitions.sum()))}.",
        _resolution(network),
        "A relaxation rate says how fast the populations settle. Each is also measured with no "
        "model, as a check.",
    ]
    if network.classes.count == 2 and network.signal_unit.endswith("A"):
        shut = network.classes._shut()
        opened = measured(*network.classes._estimates()["occupancy"].at(1 - shut)[:2])
        notes.append(
            f"If the {('lower', 'higher')[shut]} level is shut, the open probability is {opened}."
        )
    if network.balance_p >= 0:
        i, j = network._clearest_flow()
        flow = measured(network.flows[i, j] * scale, network.flow_error[i, j] * scale)
        notes.append(
            f"The test of detailed balance gives p = {network.balance_p:.2g}. "
            f"The clearest net flow is from {i} to {j}: {flow} {unit}."
        )
    # What holds comes first.
    tables = tables[::-1] if np.isinf(network.error.rates).any() else tables
    verdict = verdict_of(network, f"these {network.states} states and their rates")
    classes = network.classes
    differ = _molecules(network.molecules, [*map(str, range(classes.count))], network.levels)
    if classes.count == network.states and classes.verdict == network.verdict:
        return Summary(verdict, tables + differ, notes, network.warnings)
    several = classes.count < network.states
    first = summary(classes)._replace(
        tables=_class_tables(classes) + _components(network) * several + differ
    )
    rest = [warning for warning in network.warnings if warning not in classes.warnings]
    return first._replace(
        then=Summary(verdict.replace("Verdict", "The states", 1), tables, notes, rest)
    )


def _resolution(network: Network) -> str:
    time = time_text(to_digits(network.resolution, 3), network.time_unit)
    if not network.crossings:
        return f"The resolution is {time}."
    missed = network.crossings["missed"].sum()
    count = f"about {to_digits(missed, 2):,.0f}" if missed else "none"
    return f"The resolution is {time}. Of the signal's plain jumps, the path misses {count}."


def _connections(network: Network, scale: float, unit: str) -> Table:
    rows: Table = [("from → to", "rate ± error", "95% interval", "jumps")]
    bounds, rates = {}, network._estimates()["rates"].scaled(scale)
    for i, j in np.argwhere(~np.eye(network.states, dtype=bool)):
        rate, label = rates.at(i, j), f"{i} → {j}"
        if rate.value and math.isinf(rate.error):
            shown = f"{rounded(rate.value, rate.value / 10)} {unit}, in one scheme"
            rows.append((label, shown, _UNDECIDED, ""))
        elif rate.value:
            rows.append((*row(label, rate, unit), f"{network.transitions[i, j]:,.0f}"))
        elif math.isfinite(rate.error):
            bounds[label] = to_digits(rate.high, 2)
    if len(bounds) > _MOST_ABSENT:
        return [*rows, ("others", "absent", f"each under {max(bounds.values()):g} {unit}", "")]
    return rows + [(label, "absent", f"under {x:g} {unit}", "") for label, x in bounds.items()]


@summary.register
def _of_modes(modes: Modes) -> Summary:
    numbers, (scale, unit) = modes._estimates(), rate_unit(modes.rates.max(), modes.time_unit)
    size, name = fitting_unit(float(modes.timescales[-1]), modes.time_unit)
    name += "s" * (modes.time_unit != "s")
    processes: Table = [("process", "time scale ± error", "95% interval", "quality", "follows")]
    for k in range(modes.count):
        own = row(str(k + 1), numbers["timescales"].at(k).scaled(1 / size), name)
        follows = modes.features["feature"][modes.features["process"] == k][:_MOST_NAMED]
        processes.append((*own, measured(*numbers["quality"].at(k)[:2]), ", ".join(follows)))
    states: Table = [("state", "population ± error", "95% interval", "a typical frame")]
    for k in range(modes.count + 1):
        at = int(np.argmax(modes.examples["state"] == k))
        where = f" of {modes.examples['recording'][at]}" * (modes.traces > 1)
        own = row(str(k), numbers["populations"].at(k), "")
        states.append((*own, f"{modes.examples['frame'][at]}{where}"))
    rates: Table = [("from → to", "rate ± error", "95% interval", "mean first-passage time")]
    for i, j in np.argwhere(~np.eye(modes.count + 1, dtype=bool)):
        rate, label = numbers["rates"].at(i, j).scaled(scale), f"{i} → {j}"
        absent = label, "not seen", f"under {to_digits(rate.high, 2):g} {unit}"
        passage = _lifetime(numbers["passage_times"].at(i, j), modes.time_unit)
        rates.append((*(row(label, rate, unit) if rate.value > rate.error else absent), passage))
    features = f"{modes.channels:,} feature" + "s" * (modes.channels > 1)
    notes = [
        f"The data are {data_text(modes)}, with {features}.",
        "A time scale is the inverse of a relaxation rate. At a quality of 1 a single frame shows "
        "the process without noise. Frames count from 0.",
    ]
    about = f"these {modes.count} slow processes" if modes.count > 1 else "this slow process"
    return Summary(verdict_of(modes, about), [processes, states, rates], notes, modes.warnings)


@summary.register
def _of_trend(trend: Trend) -> Summary:
    numbers = trend._estimates().items()
    rows: Table = [HEAD, *(wide_row(name, each, trend.units[name]) for name, each in numbers)]
    scale, per = rate_unit(float(np.median(trend.points["k_ab"])), trend.time_unit)
    points: Table = [(f"{trend.condition} ({trend.unit})", f"k_AB ({per})", f"k_BA ({per})", "")]
    for k, at in enumerate(trend.points["at"].tolist()):
        rates = (
            measured(trend.points[n][k] * scale, trend.points[f"{n}_error"][k] * scale)
            for n in ("k_ab", "k_ba")
        )
        points.append((f"{at:g}", *rates, "doubtful" * bool(trend.points["doubtful"][k])))
    tested = (
        f"It would leave the points this far off with a probability of p = {trend.p_value:.2g}."
    )
    tested = tested if trend.p_value >= 0 else "No point is spare to test it."
    named = "A is {}, and B is {}.".format(*trend.states) if trend.states else ""
    notes = [f"The law is {trend.law}.", tested, named or "A is the state with the lower signal."]
    if "at_a" in trend.points:
        notes.append(
            "Each rate is at the force in the state that it leaves; the table has their mean."
        )
    return Summary(verdict_of(trend, "these parameters"), [rows, points], notes, trend.warnings)
