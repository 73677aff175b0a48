"""The findings of a network: their codes, severities and words."""

OF_NETWORKS = {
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
        "The dwells in the level near {level:.3g} vary more in length than one state's would, as "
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
        "The signal spends {share:.0%} of the time near {level:.3g}, in fewer than five dwells. "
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
