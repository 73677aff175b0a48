"""A network as text."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_xp.data.units import fitting_unit, rate_unit, to_digits
from spectralrate_xp.report import text
from spectralrate_xp.report.text import Table, measured, rounded
from spectralrate_xp.results.network import Network

_UNDECIDED = "undecided"
_MOST_ABSENT = 6


def _rate_unit(network: Network) -> tuple[float, str]:
    return rate_unit(float(network.rates.max()), network.time_unit)


def rates_table(network: Network) -> Table:
    scale, unit = _rate_unit(network)
    parts = (network, network.error, network.low, network.high)
    rows: Table = [("from → to", "rate ± error", "95% interval", "jumps")]
    absent: Table = []
    for i, j in np.argwhere(~np.eye(network.states, dtype=bool)):
        value, error, low, high = (float(part.rates[i, j]) * scale for part in parts)
        if value and math.isinf(error):
            rows.append(
                (
                    f"{i} → {j}",
                    f"{rounded(value, value / 10)} {unit}, in one scheme",
                    _UNDECIDED,
                    "",
                )
            )
        elif value:
            shown, interval = measured(value, error, low, high)
            rows.append(
                (f"{i} → {j}", f"{shown} {unit}", interval, f"{network.transitions[i, j]:,.0f}")
            )
        elif math.isfinite(error):
            absent.append((f"{i} → {j}", "absent", f"under {to_digits(high, 2):g} {unit}", ""))
    if len(absent) > _MOST_ABSENT:
        bound = np.max(
            network.high.rates,
            where=np.isfinite(network.error.rates) & (network.rates == 0),
            initial=0,
        )
        absent = [("others", "absent", f"each under {to_digits(bound * scale, 2):g} {unit}", "")]
    return rows + absent


def states_table(network: Network) -> Table:
    unit = f" ({network.signal_unit})" * bool(network.signal_unit)
    rows: Table = [("state", f"level{unit}", "lifetime", "population", "ΔG (kT)")]
    shares, errors = network.populations, network.error.populations
    # Populations are Boltzmann's only in equilibrium.
    balanced = bool(network.rates.any(1).all()) and "driven" not in {
        w.code for w in network.warnings
    }
    for k in range(network.states):
        level = measured(network.levels[k], network.error.levels[k])[0]
        if math.isinf(errors[k]):
            rows.append((str(k), level, *[_UNDECIDED] * 2, ""))
            continue
        energy = text.energy(shares[k], errors[k], shares[0], errors[0]) if k else "0"
        share = measured(shares[k], errors[k])[0]
        known = balanced and math.isfinite(errors[0])
        rows.append((str(k), level, _lifetime(network, k), share, energy * known))
    return rows if any(row[-1] for row in rows[1:]) else [row[:-1] for row in rows]


def _lifetime(network: Network, state: int) -> str:
    if math.isfinite(network.lifetimes[state]):
        return text.lifetime(
            network.lifetimes[state], network.error.lifetimes[state], network.time_unit
        )
    size, name = fitting_unit(least := float(network.low.lifetimes[state]), network.time_unit)
    return f"over {to_digits(least / size, 2):,g} {name}{'s' * (network.time_unit != 's')}"


def relaxations_table(network: Network) -> Table:
    scale, unit = _rate_unit(network)
    parts = (network, network.error, network.low, network.high)
    rows: Table = [("relaxation", "rate ± error", "95% interval", "with no model")]
    for k in range(network.states - 1):
        shown, interval = measured(*(float(part.relaxation_rates[k]) * scale for part in parts))
        rate, error = network.spectral_rates[k] * scale, network.spectral_error[k] * scale
        other = f"{rounded(rate, error)} ± {rounded(error, error)} {unit}" if rate > 0 else "-"
        rows.append((str(k + 1), f"{shown} {unit}", interval, other))
    return rows


def notes(network: Network) -> list[str]:
    lines = [
        f"The data are {text.size_text(network, float(network.transitions.sum()))}.",
        "A relaxation rate says how fast the populations settle. Each is also measured with no "
        "model, as a check.",
    ]
    if network.balance_p >= 0:
        scale, unit = _rate_unit(network)
        i, j = np.unravel_index(
            np.argmax(network.flows / (network.flow_error + 1e-300)), network.flows.shape
        )
        flow = measured(network.flows[i, j] * scale, network.flow_error[i, j] * scale)[0]
        lines.append(
            f"The test of detailed balance gives p = {network.balance_p:.2g}. "
            f"The clearest net flow is from {i} to {j}: {flow} {unit}."
        )
    return lines


def verdict_text(network: Network) -> str:
    return text.verdict_text(network, f"these {network.states} states and their rates")


def tables(network: Network) -> list[Table]:
    """What holds comes first."""
    each = [rates_table(network), states_table(network), relaxations_table(network)]
    return each[::-1] if np.isinf(network.error.rates).any() else each


def summary(network: Network) -> str:
    return text.paragraphs(verdict_text(network), tables(network), notes(network), network.warnings)
