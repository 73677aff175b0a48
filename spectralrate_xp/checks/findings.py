"""Every finding: its code, its severity and its words.

Each says, to someone who has not read the paper, what was seen in their data, what it does to
the number, and what to run next.
"""

from __future__ import annotations

from spectralrate_xp.data.errors import Caution

_LONGER = "Record for longer, or run `spectralrate rank` to look for a clearer signal."
_EACH = "Run `spectralrate estimate --each` to compare them."
_RAW = "Run with --report to see it, or with --no-corrections to leave the signal as it is."
_NETWORK = "Run `spectralrate network`"

FINDINGS = {
    "few transitions": (
        "few-transitions",
        "doubt",
        "The data hold only about {count:.0f} transitions. With so few, the rates may be off by "
        "more than their intervals say. Record for longer, or give more recordings.",
    ),
    "rough rate": (
        "imprecise",
        "doubt",
        "The data fix the rate only to about {error:.0%}, and an error that large is itself "
        "uncertain. Take the rates as rough. " + _LONGER,
    ),
    "rough populations": (
        "imprecise",
        "note",
        "The signal may be in A for anything from {low:.0%} to {high:.0%} of the time. So k_AB and "
        "k_BA are rough, though their sum holds. " + _LONGER,
    ),
    "no jumps seen": (
        "imprecise",
        "doubt",
        "The noise hides every single jump, so two states cannot be told from a level that "
        "wanders. The rate may be that of the wandering. " + _LONGER,
    ),
    "undersampled": (
        "undersampled",
        "doubt",
        "The state changes within about {frames:.1f} frames, so many dwells fall between them. "
        "The instrument's own speed can then change the rates. Sample faster.",
    ),
    "brief dwells": (
        "undersampled",
        "note",
        "Many dwells last no longer than the resolution, as when a channel flickers. So the rates "
        "are those of dwells of about {time} or more, and with the briefer ones they may be twice "
        "as high. To allow for those, fit a mechanism with a brief state by `spectralrate scheme`.",
    ),
    "long filter": (
        "filter-too-long",
        "doubt",
        "The filter averages over {width}, and the state changes within about {relaxation}. That "
        "blurs brief dwells and distorts the rates. Give a --filter of at most {most}, or none.",
    ),
    "window matters": (
        "unsettled",
        "doubt",
        "The rate depends on the time scale at which it is measured, by more than its error. One "
        "rate does not describe these data. Run with --report to see how it changes. "
        + _NETWORK
        + " to look for more states.",
    ),
    "broad decay": (
        "not-two-state",
        "note",
        "The lengths of the dwells vary a little more than two states would give, as when "
        "molecules differ. The rates are their averages. " + _NETWORK + " to look for more states.",
    ),
    "path disagrees": (
        "unsettled",
        "doubt",
        "Counting the jumps says that the state changes within about {counted}, but the rate "
        "here says {fitted}. One of the two follows something else, so the rates may be far off. "
        "Run with --report to see the jumps.",
    ),
    "populations disagree": (
        "unsettled",
        "doubt",
        "By its jumps, the signal is in A for {counted:.0%} of the time, but the fit here says "
        "{fitted:.0%}. So k_AB and k_BA may be far off, even if their sum holds. Run with --report "
        "to see the jumps, and to look for hum or a drift.",
    ),
    "counted": (
        "counted",
        "note",
        "A count of the plain jumps gives k_AB = {k_ab:g} {unit} and k_BA = {k_ba:g} {unit}, on "
        "average over all kinds of dwell. " + _NETWORK + " for such rates with intervals.",
    ),
    "more states": (
        "not-two-state",
        "doubt",
        "The signal does not behave as two states: {signs}. The rate is then only one of several, "
        "and the populations, k_AB and k_BA may mean little. "
        + _NETWORK
        + ", which finds the number of states and all their rates.",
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
        "frames, {share} of all, were left out, so the rates are those of the rest. " + _RAW,
    ),
    "floor": (
        "drift",
        "note",
        "Something slower than the hopping, such as a drift, adds {size:.0%} to its variance. The "
        "rates allow for it, which widens their intervals. Run with --report to see the trace.",
    ),
    "no floor": (
        "drift",
        "doubt",
        "Something slower than the hopping, such as a drift, adds {size:.0%} to its variance. The "
        "rates do not allow for it, so they may be too low. Run with --floor, which does.",
    ),
    "ends cut": (
        "bleaching",
        "note",
        "The hopping stops for good in {names}, as when a dye bleaches. The frames after that, "
        "{share} of all, were left out, so the rates are those of the rest. " + _RAW,
    ),
    "ends lost": (
        "bleaching",
        "doubt",
        "The signal steps one way and stays there, as when a dye bleaches. Those frames could not "
        "be told from the rest, so the rates may be off. Cut them off with --stop, or with --fret "
        "if these are dyes. If the step is a state that is never left, run `spectralrate network`.",
    ),
    "levels aligned": (
        "heterogeneous",
        "note",
        "The recordings lie at different levels, most of all {names}. They were shifted to match, "
        "by {size:.0%} of the step between the states on average, so the rates hold. " + _EACH,
    ),
    "still recordings": (
        "heterogeneous",
        "note",
        "Nothing hops in {names}. Those frames, {share} of all, were left out of the rates and "
        "populations, which are those of the rest. " + _EACH,
    ),
    "rates differ a little": (
        "heterogeneous",
        "note",
        "The recordings' rates differ by about {spread:.0%}, most of all {names}. The result is "
        "their average, and its intervals hold. " + _EACH,
    ),
    "rates differ": (
        "heterogeneous",
        "doubt",
        "The recordings' rates differ by about {spread:.0%}, beyond their errors, most of all "
        "{names}. The result is an average that may describe none of them. " + _NETWORK + " for "
        "mean rates that allow for that, or run with --each to compare them.",
    ),
    "halves differ": (
        "not-stationary",
        "doubt",
        "The rates in the first and the second half of the time differ by a factor of "
        "{factor:.2g}. The result is an average that describes neither. Estimate each half on "
        "its own, with --start and --stop.",
    ),
    "rates change": (
        "not-stationary",
        "doubt",
        "The rates change as time passes, by about {spread:.0%}, beyond their errors. The result "
        "is an average that may describe no part of the data. Run with --report to see the trace, "
        "and estimate steady stretches on their own, with --start and --stop.",
    ),
    "means too alike": (
        "not-stationary",
        "doubt",
        "The recordings' means vary only {share:.0%} as much as these rates predict. That happens "
        "when each had its own mean taken off, or when only those that jump were kept, and it "
        "makes the rates too high. Give all the recordings, as they were measured.",
    ),
    "all jump": (
        "not-stationary",
        "doubt",
        "By chance about {expected:.0f} of these recordings should hold no jump, but only "
        "{found:.0f} do. If the others were left out, the rates are too high. Give them too.",
    ),
    "far level": (
        "state-left-out",
        "note",
        "The signal goes far beyond its two levels a few times, too seldom to give a rate. Frames "
        "{side} {bound:.3g} were left out. To fit them as a state, run `spectralrate network`.",
    ),
    "net flow": (
        "not-stationary",
        "doubt",
        "More jumps go one way than the other, as when recordings all start in one state or a dye "
        "bleaches. That biases the populations and the rates. "
        + _NETWORK
        + ", which needs no equilibrium, or cut the bleached frames with --stop.",
    ),
    "hum": (
        "oscillation",
        "note",
        "The signal oscillates with a period of {period}, as with mains hum. The rate allows for "
        "it, but the populations can shift a little. Remove it at its source, or with a notch "
        "filter.",
    ),
    "hum removed": (
        "oscillation",
        "note",
        "The signal holds a steady oscillation, such as mains hum. It was taken off. Run with "
        "--no-corrections to leave the signal as it is.",
    ),
    "few dwells": (
        "few-transitions",
        "doubt",
        "State {names} is left fewer than ten times. It may be an accident, such as the edge of a "
        "dark spell, and its rates are rough. Record for longer, or give fewer --states.",
    ),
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
        "States {names} give the same signal, and show only in how long the dwells last. Their "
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
    "no clear levels": (
        "no-states",
        "doubt",
        "No valley parts these levels, and their dwells do not lie well apart. So they may be "
        "slices of a level that wanders, and their rates those of the wandering. Run with --report "
        "to see the path, or run `spectralrate rank` to look for a clearer signal.",
    ),
    "patchy class": (
        "heterogeneous",
        "doubt",
        "The level near {level:.3g} is seen only in some recordings, or at some times. It may be "
        "another level over a shifted baseline, and the rates may describe no part of the data. "
        "Run with --report to see it, and compare parts of the data, or give fewer --states.",
    ),
    "jumps missed": (
        "undersampled",
        "doubt",
        "The signal makes about {missed:.0f} plain jumps that the path misses, beside the "
        "{jumps:.0f} that it follows. So these may be the rates of whole bursts. Run with --report "
        "to see them, and run `spectralrate network` with --levels, or a shorter --resolution.",
    ),
    "jumps unsupported": (
        "unsettled",
        "doubt",
        "At about {count:.0f} of the path's {jumps:.0f} jumps, the signal does not go even halfway "
        "to the other level. So the rates may be too high. Run with --report to see the path, and "
        "run `spectralrate network` with a longer --resolution, or with --levels.",
    ),
    "molecules differ": (
        "heterogeneous",
        "note",
        "The molecules differ: {ways}. The classes' numbers are averages over all of them, and "
        "their intervals allow for that.",
    ),
    "rare state": (
        "state-left-out",
        "note",
        "The signal goes to {level:.3g} too seldom to give a rate. Those frames, {share:.1%} of "
        "all, were left out. To fit them as a state, name it among the --levels.",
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
    "levelled": (
        "drift",
        "note",
        "The levels move with time or differ between recordings, by about {size:.0%} of a step. "
        "That was taken off, so the levels here are averages. " + _RAW,
    ),
    "not converged": (
        "unsettled",
        "doubt",
        "The fit did not converge, so other rates may fit better than these. Try fewer --states, "
        "or give --connections.",
    ),
    "few exchanges": (
        "few-transitions",
        "doubt",
        "The data hold only about {count:.0f} transitions of process {names}. With so few, the "
        "rates may be off by more than their intervals say. Simulate for longer, or start more "
        "runs from the rarer states.",
    ),
    "rough process": (
        "imprecise",
        "doubt",
        "The data fix the rate of process {names} only to about {error:.0%}, and an error that "
        "large is itself uncertain. Give longer runs, or features that show it better.",
    ),
    "start matters": (
        "unsettled",
        "doubt",
        "The rates depend on the lag at which the fit starts, by more than their errors. A further "
        "process may hide in the same features. Run with --report to see how they change, and "
        "give more features, or another --count.",
    ),
    "no gap": (
        "more-states",
        "doubt",
        "The next process, at about {time}, is nearly as slow as the last of these, and mixes with "
        "it. Run with --count {count}, or with fewer.",
    ),
    "further process": (
        "state-left-out",
        "note",
        "The data show {count} processes between metastable states. The states here are unions of "
        "theirs. Leave out --count to see them all.",
    ),
    "wanders": (
        "no-states",
        "doubt",
        "Process {names} wanders as a Gaussian coordinate or a drift does, and shows no jumps. Its "
        "time scale is that of the wandering, but the states, their populations and their rates "
        "are only slices of it. Run with --report to see the free energy.",
    ),
    "states unresolved": (
        "imprecise",
        "doubt",
        "The features do not set {states} states apart, so their populations and rates are rough, "
        "though the time scales hold. Give more features, or a smaller --count.",
    ),
    "many features": (
        "imprecise",
        "note",
        "The frames are too few to search all {features:,} features, where chance would make some "
        "combination look slow. Their {searched:,} leading principal components were searched, so "
        "a faint process may be missing. Give fewer features, or more frames.",
    ),
    "several processes": (
        "state-left-out",
        "note",
        "The channels show {count} slow processes, and this is only one of them. Run "
        "`spectralrate modes` for all of them, and for the states that they join.",
    ),
    "slower combination": (
        "not-two-state",
        "doubt",
        "Another combination of the channels changes more slowly, within about {time}. This rate "
        "is then only one of several. Run `spectralrate modes`, which finds them all.",
    ),
    "identical channels": (
        "channels",
        "note",
        "The levels and rates are those of {count} identical, independent channels. If they are "
        "all shut at {shut_level:.3g}, each is open for {open_probability:.1%} of the time. To fit "
        "one channel's rates, run `spectralrate scheme` with copies = {count}.",
    ),
    "other levels": (
        "scheme",
        "doubt",
        "The data show {seen} levels, and the scheme has {wanted}. Run `spectralrate network` to "
        "see them, and give the scheme a class for each, or the right number of copies.",
    ),
    "scheme misses dwells": (
        "scheme",
        "doubt",
        "The raw signal shows many more brief dwells than the scheme predicts, so its rates may "
        "be those of whole bursts. Add a brief state.",
    ),
    "scheme misfits": (
        "scheme",
        "doubt",
        "The scheme does not describe the data (p < {p:g}): {cause}. Its parameters may then "
        "mean little. Run `spectralrate network` on each experiment to see what it lacks.",
    ),
    "scheme nearly fits": (
        "scheme",
        "note",
        "The scheme is not exact (p < {p:g}): {cause}. That gain is as small as a change of a "
        "few percent in the rates.",
    ),
    "undetermined": (
        "imprecise",
        "doubt",
        "The data cannot determine {names}: very different values fit as well. The intervals of "
        "the other parameters allow for that. Fix or tie these, or add conditions that test them.",
    ),
    "scheme not converged": (
        "unsettled",
        "doubt",
        "The fit did not converge, so other values may fit better. Give these as the start.",
    ),
    "conditions unused": (
        "scheme",
        "note",
        "No rate of the scheme depends on {names}. If one should, use that name in it.",
    ),
    "best scheme doubtful": (
        "scheme",
        "doubt",
        "The best scheme, {name}, is itself doubtful. See its own warnings.",
    ),
    "schemes alike": (
        "look-alike",
        "doubt",
        "The data cannot tell {name} from {names}: their BIC differ by less than 6. Add conditions "
        "at which they predict different things.",
    ),
    "doubtful part": (
        "contrast",
        "doubt",
        "The result of {which} is doubtful or unchecked, and it is part of the comparison. Run "
        "its analysis alone to see why.",
    ),
    "no replicates": (
        "contrast",
        "note",
        "There is one experiment for each condition, so the intervals leave out how experiments "
        "vary from day to day. Give replicates to allow for that.",
    ),
    "rates not shared": (
        "contrast",
        "note",
        "Not every result shows {names}, so there is no ratio for that.",
    ),
    "excerpts": (
        "excerpts",
        "note",
        "The data are longer than a network needs, so eight evenly spaced stretches were fitted, "
        "{share}% of all. The intervals are those of that part.",
    ),
}


def finding(name: str, /, **values: object) -> Caution:
    code, severity, words = FINDINGS[name]
    return Caution(code, words.format(**values), severity)
