"""What a paper's methods section needs: the settings, a paragraph, and the citation."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Sequence
from typing import Any

from spectralrate_xp._version import VERSION
from spectralrate_xp.data.units import time_text
from spectralrate_xp.report.viewer import Source
from spectralrate_xp.results.contrast import Contrast
from spectralrate_xp.results.modes import Modes
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.result import Result
from spectralrate_xp.results.schemes import SchemeFit
from spectralrate_xp.results.trend import Trend
from spectralrate_xp.spectral.states import evidence_of

_CITATIONS = {
    "": "J.-H. Prinz, J. D. Chodera and F. Noé, Spectral rate theory for two-state kinetics, "
    "Phys. Rev. X 4, 011020 (2014), doi:10.1103/PhysRevX.4.011020",
    "Plattner, 2013": "F. Noé et al., J. Chem. Phys. 139, 184114 (2013)",
    "Lorpaiboon": "C. Lorpaiboon et al., J. Phys. Chem. B 124, 9354 (2020)",
    "Nüske": "F. Nüske et al., J. Chem. Phys. 146, 094104 (2017)",
    "Bell, 1978": "G. I. Bell, Science 200, 618 (1978)",
    "Szabo, 2006": "O. K. Dudko, G. Hummer and A. Szabo, Phys. Rev. Lett. 96, 108101 (2006)",
}
_LAWS = {
    "bell": "k(F) = k₀·exp(±F·x/kT) (Bell, 1978)",
    "dudko-hummer-szabo": "k(F) = k₀·u^(1/2)·exp[ΔG‡·(1 − u^(3/2))/kT], with u = 1 ∓ 2F·x/3ΔG‡ "
    "(Dudko, Hummer and Szabo, 2006)",
    "arrhenius": "k(T) = A·exp(−E/RT)",
    "binding": "a binding rate of k_on·c, and a constant k_off",
    "denaturant": "k(c) = k₀·exp(±m·c/RT)",
    "voltage": "k(V) = k₀·exp(±z·eV/kT)",
}
EACH = (
    "Each file's rates were estimated by spectral rate theory (Prinz, Chodera and Noé, 2014), "
    f"with spectralrate-xp {VERSION}."
)


def citations(paragraph: str) -> list[str]:
    return [text for words, text in _CITATIONS.items() if words in paragraph]


def of_data(sources: Sequence[Source]) -> str:
    """How many recordings were used, what was left out and why, and what the signal is."""
    first, total = sources[0].traces, sum(len(source.traces) for source in sources)
    notes = [each for source in sources for each in source.traces.warnings]
    reasons = collections.Counter(
        str(reason)
        for traces, result, *_ in sources
        for reason in getattr(result, "recordings", {}).get("left_out", traces.left_out)
        if reason
    )
    frames, dyes = sum(source.traces.frames for source in sources), sources[0].dyes is not None
    things = ("molecule" if dyes else "recording") + "s" * (total > 1)
    step = "" if first.time_unit == "frame" else f" of {time_text(first.dt, first.time_unit)}"
    factors = [each.message for each in notes if each.code == "fret"]
    plain = "The FRET efficiency was E = A / (A + D), with no correction for γ or leak."
    why = ", ".join(f"{reason}: {count}" for reason, count in reasons.items())
    sentences = [
        *(each.message for each in notes if each.message.startswith("By the selection")),
        f"The analysis took {total:,} {things}, with {frames:,} frames{step}.",
        f"Of those, {total - reasons.total():,} gave the rates, and {reasons.total():,} were "
        f"left out ({why})." * bool(reasons),
        *(dict.fromkeys(factors) or [plain] if dyes else []),
        "Frames in which a dye had bleached or was blinking were found from the counts, and left "
        "out." * bool(first.left_out),
    ]
    return " ".join(filter(None, sentences)) + " "


def modes_methods(modes: Modes) -> str:
    clusters, dimensions = modes.clusters.centres.shape
    first, last = (time_text(time, modes.time_unit) for time in modes.window)
    return (
        f"Relaxation rates were estimated with spectralrate-xp {VERSION}, by spectral rate theory "
        "(Prinz, Chodera and Noé, 2014) applied to a matrix of correlations, as in projected "
        f"Markov models (Noé, Wu, Prinz and Plattner, 2013). The {modes.channels:,} features were "
        f"reduced to {dimensions} by time-lagged independent component analysis, summed over lags "
        f"(Lorpaiboon et al., 2020), and cut into {clusters} clusters by k-means. The correlations "
        f"of the {modes.count} slowest eigenfunctions were fitted with exponentials at lags from "
        f"{first} to {last}, all with the same first frames, so equilibrium was not assumed (Nüske "
        "et al., 2017). The metastable states follow from three-point correlations. Standard "
        "errors and 95% intervals are from a block jackknife."
    )


def settings_of(result: Result) -> list[tuple[str, str]]:
    def shown(value: Any) -> str:
        if isinstance(value, tuple):
            return (
                ", ".join(f"({shown(v)})" if isinstance(v, tuple) else shown(v) for v in value)
                or "none"
            )
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    fields = dataclasses.fields(result.settings)
    return [(field.name, shown(getattr(result.settings, field.name))) for field in fields]


def methods(result: Result) -> str:
    settings = result.settings
    first, last = (time_text(lag, result.time_unit) for lag in evidence_of(result).window)
    width = time_text(settings.filter_frames * result.dt, result.time_unit)
    model = ("one exponential", "two exponentials")[settings.exponentials - 1]
    allowance = (settings.memory or settings).allowance
    sentences = [
        "Rates were estimated by spectral rate theory (Prinz, Chodera and Noé, 2014), with "
        f"spectralrate-xp {VERSION}.",
        "The channels were reduced to their slowest linear combination." * bool(settings.weights),
        "Each channel's distance from its median was used, for the states differ in spread."
        * bool(settings.centres),
        "A slowly moving baseline was subtracted." * settings.corrections.has_baseline,
        "Stretches with no transitions were left out." * (None in settings.corrections.shifts),
        f"The signal was averaged over {width}." * (settings.filter_frames > 1),
        f"The slow eigenfunction was taken from {settings.transition} counts in {settings.n_bins} "
        f"{'overlapping ' * settings.linear}bins.",
        f"Its autocorrelation was fitted with {model}{' and a constant' * settings.floor} at lags "
        f"from {first} to {last}, by generalised least squares.",
        _memory_sentence(result),
        "Populations came from "
        + ("PCCA+." if settings.populations == "pcca" else "a three-point correlation."),
        "Standard errors came from a block jackknife, and 95% intervals from "
        "Student's t, on the log scale for rates.",
        f"The rates' errors include {allowance:.1%} for other processes, cuts and gaps."
        * (allowance >= 0.0005),
    ]
    return " ".join(filter(None, sentences))


def _memory_sentence(result: Result) -> str:
    if (memory := result.settings.memory) is None:
        return ""
    first, *_, last = (time_text(lag * result.dt, result.time_unit) for lag in memory.separations)
    return (
        "The rate was then taken from the same fit to the correlation between the forward and the "
        f"backward state probabilities of a hidden Markov chain, at lags from {first} to {last}; "
        "that decay does not depend on the chain's model of the noise."
    )


def network_settings(network: Network) -> list[tuple[str, str]]:
    grid, model = network.grid, network.model
    return [
        ("frames in a cell", str(grid.width)),
        ("bins", str(grid.bins)),
        (
            "weights of the channels",
            "; ".join(", ".join(f"{w:.3g}" for w in row) for row in grid.weights) or "none",
        ),
        ("AR coefficients of the noise", ", ".join(f"{c:.3g}" for c in model.coefficients[0])),
        ("share of jumps that blur their cell", f"{model.response[1]:.2f}"),
    ]


def network_methods(network: Network) -> str:
    cell = time_text(network.grid.width * network.dt, network.time_unit)
    sentences = [
        f"The rate matrix was estimated with spectralrate-xp {VERSION}, by maximum likelihood "
        f"for a continuous-time hidden Markov chain of {network.states} states, "
        f"on the signal's means over {cell}.",
        "The levels were sought in a mixed hidden Markov model with skewed Student noise, and "
        "those that the data do not set apart were merged." * bool(network.crossings),
        "Each state's emission density was a histogram learned from the data, and a frame that "
        "holds a transition could lie between the levels.",
        "The noise was autoregressive." * bool(network.model.coefficients.any()),
        "A moving baseline, and each recording's offset and gain, were fitted where they were "
        "needed, and stretches that lie in no state were left out." * network.moving,
        "The classes were found first, with an offset and a gain for each molecule that were "
        "drawn about shared ones (empirical Bayes)." * bool(network.molecules),
        "A class's mean rate is its expected jumps over its expected time, with errors from "
        "leaving out blocks of molecules or of time." * (network.classes.count < network.states),
        "Standard errors are the larger of those from the observed information and from the "
        "scatter between blocks of time.",
        "The relaxation rates were checked against those of spectral rate theory (Prinz, Chodera "
        "and Noé, 2014), which assume no model.",
    ]
    return " ".join(filter(None, sentences))


def scheme_methods(fit: SchemeFit) -> str:
    return (
        f"The scheme was fitted to the raw signals of all {len(fit.networks)} experiments, by "
        f"maximum likelihood in a hidden Markov model, with spectralrate-xp {VERSION}. Each "
        "experiment had its own baseline, autoregressive noise and non-parametric emissions, so no "
        "record was idealised and no dead time was set. "
        + "Detailed balance was imposed. "
        * fit.scheme.reversible
        + "Standard errors are the larger of those from the observed information and from the "
        "scatter between blocks of time. The fit was tested by its likelihood ratio against rates "
        "that are free in each experiment, and schemes were compared by BIC."
    )


def contrast_methods(found: Contrast) -> str:
    scatter = (
        "Welch's t test on the replicates"
        if len(found.replicates["condition"]) > 2
        else "their errors"
    )
    return (
        f"The rates of each experiment were estimated with spectralrate-xp {VERSION}. The logs "
        f"of the rates, the occupancies and the free energies were compared by {scatter}, with no "
        "correction for multiple comparisons."
    )


def trend_methods(trend: Trend) -> str:
    warm = "" if trend.law in ("arrhenius", "binding") else ", at T = {temperature:g} K"
    warm = warm.format(**vars(trend.rates_at))
    return (
        f"At each {trend.condition}, the rates were estimated by spectral rate theory (Prinz, "
        f"Chodera and Noé, 2014), with spectralrate-xp {VERSION}, and their standard errors by a "
        f"block jackknife. The law was {_LAWS[trend.law]}{warm}. It was fitted to the logarithms "
        "of both rates by generalised least squares, which allows for their correlation, and the "
        "parameters' errors were propagated from theirs."
        + " Each rate was taken at the force in the state that it leaves."
        * ("at_a" in trend.points)
    )
