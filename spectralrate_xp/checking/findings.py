"""Every finding: its code, its severity and its words.

Each says what was seen, what it does to the answer, and what to try.
"""

from __future__ import annotations

from spectralrate_xp.records.errors import Caution

_LONGER = "Record for longer, or find a better observable."
_EACH = "Run with --each to compare them."
_RAW = "Run with --no-corrections to leave the signal as it is."

FINDINGS = {
    "few transitions": (
        "few-transitions",
        "doubt",
        "The data hold only about {count:.0f} transitions. The rates may be off by more than "
        "their intervals say. Record for longer, or add recordings.",
    ),
    "rough rate": (
        "imprecise",
        "doubt",
        "The rate is uncertain by {error:.0%}, so the choice of window is uncertain too. Take it "
        "as rough. " + _LONGER,
    ),
    "rough populations": (
        "imprecise",
        "note",
        "The population of A may be anything from {low:.2f} to {high:.2f}. The rate holds, but "
        "k_AB and k_BA are rough. " + _LONGER,
    ),
    "no jumps seen": (
        "imprecise",
        "doubt",
        "The signal is too faint to show single jumps, or to tell two states from a drifting "
        "level. The rate may be that of something else. " + _LONGER,
    ),
    "undersampled": (
        "undersampled",
        "doubt",
        "The signal relaxes in {frames:.1f} frames. Few lags see the decay, and the instrument's "
        "response can change it. Sample faster.",
    ),
    "long filter": (
        "filter-too-long",
        "doubt",
        "The filter, {width}, is more than a tenth of the relaxation time, {relaxation}. It blurs "
        "transitions and distorts the rates. Give a --filter of at most {most}.",
    ),
    "window matters": (
        "unsettled",
        "doubt",
        "The rate keeps changing as the window starts later, so it depends on the window by more "
        "than its error. Run with --report to see that, and try a later --window.",
    ),
    "broad decay": (
        "not-two-state",
        "note",
        "The decay is a little broader than one exponential, as when molecules differ or a "
        "state has substates. The data cannot part it, so the rate is its average.",
    ),
    "path disagrees": (
        "unsettled",
        "doubt",
        "Counting the jumps gives a relaxation time of about {counted}, where the correlation "
        "gives {fitted}. One of them follows something else. Run with --path to see the jumps.",
    ),
    "more states": (
        "not-two-state",
        "doubt",
        "The signal does not behave as two states: {signs}. The rate is that of one relaxation; "
        "the populations, k_AB and k_BA may mean little. Run with --dwells or --report to see "
        "more, or use a model with more states.",
    ),
    "baseline removed": (
        "drift",
        "note",
        "The baseline moves, over a range of about {size:.0%} of the step between the states. It "
        "was taken off, and the intervals allow for what is left. " + _RAW,
    ),
    "stretches cut": (
        "drift",
        "note",
        "In {count} {places} the hopping pauses, or the signal leaps to another level. Those "
        "frames, {share} of all, were left out. " + _RAW,
    ),
    "floor": (
        "drift",
        "note",
        "Something slower lies under the hopping, such as a drift, with {size:.0%} of its "
        "variance. The fit allows for it with a floor, which widens the intervals.",
    ),
    "no floor": (
        "drift",
        "doubt",
        "Something slower lies under the hopping, such as a drift, with {size:.0%} of its "
        "variance. The fit does not allow for it, so the rate may be too low. Run with --floor.",
    ),
    "ends cut": (
        "bleaching",
        "note",
        "The hopping stops for good in {names}, as when a dye bleaches. The frames after that, "
        "{share} of all, were left out. " + _RAW,
    ),
    "ends lost": (
        "bleaching",
        "doubt",
        "The signal steps one way and stays there, as when a dye bleaches, and those frames "
        "could not be told from the rest. The rates may be off. Cut them off, as with --stop.",
    ),
    "levels aligned": (
        "heterogeneous",
        "note",
        "The recordings lie at different levels, most of all {names}. They were aligned, by "
        "{size:.0%} of the step between the states on average. " + _EACH,
    ),
    "still recordings": (
        "heterogeneous",
        "note",
        "Nothing hops in {names}. Those frames, {share} of all, were left out, so the rates are "
        "those of the rest. " + _EACH,
    ),
    "rates differ a little": (
        "heterogeneous",
        "note",
        "The recordings' rates differ by about {spread:.0%}, most of all {names}. The result is "
        "their average, which that hardly moves. " + _EACH,
    ),
    "rates differ": (
        "heterogeneous",
        "doubt",
        "The recordings' rates differ by about {spread:.0%}, beyond their errors, most of all "
        "{names}. The result is an average that may describe none of them. " + _EACH,
    ),
    "halves differ": (
        "not-stationary",
        "doubt",
        "The rates of the first and second half of the time differ by a factor of {factor:.2g}. "
        "The result is an average of them. Compare the parts with --start and --stop.",
    ),
    "net flow": (
        "not-stationary",
        "doubt",
        "More transitions go one way than the other, as when recordings start out of equilibrium "
        "or a dye bleaches. The populations and rates are biased. Try --start or --stop.",
    ),
    "hum": (
        "oscillation",
        "note",
        "The signal oscillates with a period of {period}. The fit allows for it, but it can still "
        "shift the populations a little. Remove it at its source, or with a notch filter.",
    ),
    # Of a network.
    "rough rates": (
        "imprecise",
        "doubt",
        "The data hardly determine {names}: other values fit as well, and the intervals are only "
        "a guide. Record for longer, or give a scheme with fewer --connections.",
    ),
    "further state": (
        "more-states",
        "doubt",
        "The data show more than {states} states. Those here are mixtures, so their rates may "
        "mean little. {cure}",
    ),
    "needless state": (
        "fewer-states",
        "doubt",
        "The data show only {shown} of the {states} states that were asked for. The others may "
        "be noise, drift or the instrument's response. Leave out --states to compare.",
    ),
    "look alike": (
        "look-alike",
        "doubt",
        "States {names} give the same signal, and show only in how long the visits last. Their "
        "number and the relaxation rates hold. But other schemes fit just as well, so the data "
        "cannot decide their rates, lifetimes or populations. If you know the scheme, give "
        "--connections. Molecules that differ in their rates look like this too.",
    ),
    "look alike, connected": (
        "look-alike",
        "note",
        "States {names} give the same signal. Their rates hold only if your scheme is right, "
        "and the data may fit other schemes just as well.",
    ),
    "brief state": (
        "state-left-out",
        "note",
        "Something near {level:.3g} lasts only about {lifetime}. That is too brief to tell from "
        "a spike or the instrument's response, so it is not counted as a state. Sample faster "
        "to resolve it.",
    ),
    "near state": (
        "state-left-out",
        "note",
        "The level near {level:.3g} is not quite steady. Its parts behave alike, as with a "
        "drift, so they are counted as one state. Run with --states {states} to part them.",
    ),
    "stray state": (
        "state-left-out",
        "note",
        "For {share:.1%} of the time the signal lies near {level:.3g}, at no one level or in only "
        "a few recordings. That is not counted as a state. Run with --states {states} to fit it.",
    ),
    "alike state": (
        "state-left-out",
        "note",
        "The visits to the level near {level:.3g} vary more in length than one state's would, as "
        "when molecules differ. Its rates are averages. Run with --states {states} to part them.",
    ),
    "rare state": (
        "state-left-out",
        "note",
        "The signal goes to {level:.3g} fewer than five times, for {share:.1%} of the time. That "
        "gives no rate, so it is not counted as a state. Record for longer.",
    ),
    "rare major state": (
        "few-transitions",
        "doubt",
        "The signal spends {share:.0%} of the time near {level:.3g}, in fewer than five visits. "
        "That gives no rate, and it distorts the others. Record for longer, or cut it off with "
        "--start or --stop.",
    ),
    "missing connection": (
        "scheme",
        "doubt",
        "The data show jumps that your scheme forbids: {names}. The other rates are distorted to "
        "make up for them. Add them, or leave out --connections.",
    ),
    "never left": (
        "absorbing",
        "note",
        "No recording leaves state {names}. The populations are those of the long run, and the "
        "lifetime has only a lower bound. If this is a bleached dye, run with --fret to cut it.",
    ),
    "driven": (
        "driven",
        "note",
        "The jumps go round a cycle more often one way than the other: {way} has one more than "
        "its reverse every {period}. The system is driven, so its populations give no energies.",
    ),
    "spectrum disagrees": (
        "unsettled",
        "doubt",
        "The states and rates found here relax in {model}, but the signal itself relaxes in "
        "{spectral}. Something is missing from them, such as a state or a drift. Run with "
        "--report to see the path, or try other --states.",
    ),
    "network varies": (
        "heterogeneous",
        "doubt",
        "The rates differ by about {spread:.0%} between recordings or times, beyond chance. The "
        "result is an average that may describe none of them. Compare parts of the data.",
    ),
    "network varies a little": (
        "heterogeneous",
        "note",
        "The rates differ by about {spread:.0%} between recordings or times, beyond chance. The "
        "result is their average, and the intervals allow for that.",
    ),
    "network levelled": (
        "drift",
        "note",
        "The levels move with time or differ between recordings, by about {size:.0%} of a step. "
        "That was taken off, so the levels here are averages.",
    ),
    "excerpts": (
        "excerpts",
        "note",
        "The data are longer than a network needs, so eight evenly spaced stretches were fitted, "
        "{share}% of all. The intervals are those of that part.",
    ),
}


def finding(name: str, **values: object) -> Caution:
    code, severity, words = FINDINGS[name]
    return Caution(code, words.format(**values), severity)
