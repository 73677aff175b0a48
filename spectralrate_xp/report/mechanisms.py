"""The summaries of schemes and contrasts. With those it imports, `summary` takes every result."""

from __future__ import annotations

import math
import re

import numpy as np

from spectralrate_xp.data.units import rate_unit, to_digits
from spectralrate_xp.report import summaries
from spectralrate_xp.report.summaries import HEAD, summary
from spectralrate_xp.report.tables import Summary, Table
from spectralrate_xp.report.text import measured
from spectralrate_xp.results.contrast import Contrast
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.result import Result
from spectralrate_xp.results.schemes import SchemeFit, SchemeRanking


def conditions_text(fit: SchemeFit, k: int) -> str:
    return ", ".join(f"{name} = {own[k]:g}" for name, own in fit.conditions.items()) or "all"


def _chance(p_value: float) -> str:
    return f"= {p_value:.2g}" if p_value > 1e-9 else "< 1e-9"


def label_of(name: str) -> str:
    """A number of a contrast, in the manual's words."""
    name = re.sub(r"^k_(\w+)", lambda found: f"k_{found[1].upper()}", name)
    name = re.sub(r"^occupancy_(\w)", lambda found: f"occupancy of {found[1].upper()}", name)
    return re.sub(r"^free_energy_(\w)", lambda found: f"ΔΔG of {found[1].upper()} (kT)", name)


def side_by_side(results: dict[str, Result | Network]) -> Summary:
    """The rates between the classes, and their occupancies, in a column for each result."""
    first, columns = next(iter(results.values())), []
    scale, unit = rate_unit(first._slowest().value, first.time_unit)
    for result in results.values():
        own = result.classes if isinstance(result, Network) else result
        numbers, cells = own._estimates(), {"recordings": f"{result.traces:,}"}
        if isinstance(own, Result):
            rates = {label_of(name): numbers[name].at() for name in ("k_ab", "k_ba")}
            shares = {"population of A": numbers["population_a"].at()}
        else:
            rates = {
                f"{i} → {j}": numbers["rates"].at(i, j)
                for i, j in np.argwhere(own.rates > own.error.rates)
            }
            shares = {f"occupancy of {k}": numbers["occupancy"].at(k) for k in range(own.count)}
        cells |= {
            f"{name} ({unit})": measured(*each.scaled(scale)[:2]) for name, each in rates.items()
        }
        cells |= {name: measured(*each[:2]) for name, each in shares.items()}
        columns.append(cells | {"verdict": own.verdict or ""})
    names = sorted(dict.fromkeys(name for cells in columns for name in cells), key="verdict".__eq__)
    rows = [
        ("", *results),
        *((name, *(cells.get(name, "-") for cells in columns)) for name in names),
    ]
    return Summary(
        "", [rows], ["Choosing can bias the answer, most of all by the number of jumps."]
    )


@summary.register
def _of_scheme(fit: SchemeFit) -> Summary:
    rows: Table = [(*HEAD, "")]
    for name, each in fit._estimates().items():
        if not each.error:
            rows.append((name, f"{each.value:g}", "", "fixed"))
        elif math.isinf(each.error):
            rows.append((name, f"({to_digits(each.value, 1):g})", "any", "undetermined"))
        else:
            rows.append(
                (*summaries.wide_row(name, each, ""), "undetermined" * (name in fit.undetermined))
            )
    table, classes = fit.occupancy, [*fit.scheme.classes]
    shown = "open" if "open" in classes else classes[-1]
    share = "open probability" if shown == "open" else f"occupancy of {shown}"
    each_one: Table = [("experiment", share, "seen", "jumps")]
    for k, row in enumerate(np.flatnonzero(table["name"] == shown)):
        network = fit.networks[k]
        jumps = network.transitions[network.model.level[:, None] != network.model.level].sum()
        fitted = measured(table["occupancy"][row], table["error"][row])
        each_one.append(
            (conditions_text(fit, k), fitted, f"{table['seen'][row]:.3g}", f"{jumps:,.0f}")
        )
    rates = "; ".join(f"{key}: {text}" for key, text in fit.scheme.rates.items())
    time = {"s": "second", "frame": "frame"}.get(fit.time_unit, "time unit")
    notes = [
        f"The scheme is {rates}."
        + f" It has {fit.scheme.copies} copies." * (fit.scheme.copies > 1),
        f"Rates are per {time}"
        + ", with each condition in the unit it was given in" * bool(fit.conditions)
        + ".",
        f"Its BIC is {fit.bic:,.1f}. Against free rates, it has p {_chance(fit.p_value)}.",
    ]
    return Summary(
        summaries.verdict_of(fit, "these parameters"), [rows, each_one], notes, fit.warnings
    )


@summary.register
def _of_ranking(ranking: SchemeRanking) -> Summary:
    rows: Table = [("scheme", "ΔBIC", "Δ log-likelihood", "parameters", "verdict", "")]
    name, best = next(iter(ranking.fits.items()))
    for (own, fit), out in zip(ranking.fits.items(), ranking["ruled_out"], strict=True):
        changes = fit.bic - best.bic, fit.log_likelihood - best.log_likelihood
        cells = (*(f"{x:,.1f}" for x in changes), str(fit.free_parameters), fit.verdict or "")
        rows.append((own, *cells, "ruled out" * bool(out)))
    then = summary(best)
    then = then._replace(verdict=then.verdict.replace("Verdict", f"The best, {name}", 1))
    note = "The lowest BIC is best, and a difference over 6 rules a scheme out. The count of "
    note += "parameters includes the instrument's."
    return Summary(
        summaries.verdict_of(ranking, "this ranking"), [rows], [note], ranking.warnings, then
    )


@summary.register
def _of_contrast(found: Contrast) -> Summary:
    (first, second), numbers = found.names, found._estimates()
    tables = [
        [
            (title, *HEAD[1:], "p"),
            *(
                (
                    *summaries.row(label_of(name), numbers[name], ""),
                    _chance(found.p_value[name]).removeprefix("= "),
                )
                for name in names
            ),
        ]
        for title, names in (
            (f"{second} over {first}", found.ratio),
            (f"{second} less {first}", found.difference),
        )
    ]
    counts = np.bincount(found.replicates["condition"])
    scatter = f"The intervals are from the scatter of {counts[0]} and {counts[1]} replicates."
    notes = [
        "A is the class with the lowest signal, and ΔΔG is the change of a free energy above A's.",
        *[scatter] * bool(counts.max() > 1),
        "Each p-value stands alone, with no correction for the several that are shown.",
    ]
    return Summary(summaries.verdict_of(found, "this comparison"), tables, notes, found.warnings)
