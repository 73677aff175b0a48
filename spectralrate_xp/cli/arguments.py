"""The command's arguments. Nothing heavy is imported here, so that --help is instant."""

from __future__ import annotations

import argparse
import re
from typing import Any, NoReturn

from spectralrate_xp._version import VERSION
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.units import printable


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # So that "--dt -1ms" is refused for its value, not taken for an unknown option.
        self._negative_number_matcher = re.compile(r"^-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"spectralrate: error: {printable(message)}; see {self.prog} --help\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="spectralrate",
        description="Rates between states from noisy time series, by spectral rate theory.",
        epilog="Exit status: 0 a result, 2 unusable arguments or input, 3 data that hold no rate.",
    )
    top.add_argument("--version", action="version", version=f"spectralrate-xp {VERSION}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, about: str) -> Any:
        return commands.add_parser(name, help=about, description=about[0].upper() + about[1:] + ".")

    _outputs(command("demo", "estimate the rates of a simulated signal"))

    estimate = command("estimate", "estimate the rates between two states")
    _inputs(estimate)
    _outputs(estimate, paths=True)
    estimate.add_argument("--each", action="store_true", help="one row for each recording")
    estimate.add_argument("--csv", action="store_true", help="with --each, print the table as CSV")

    network = command("network", "find how many states there are, and all the rates between them")
    _inputs(network, fit=False)
    _outputs(network, paths=True)
    network.add_argument("--states", type=int, metavar="N", help="2 to 10; found by default")
    network.add_argument(
        "--connections",
        metavar="SCHEME",
        help="such as 0-1,1-2,2:0, where a dash goes both ways and a colon one; found by default",
    )
    network.add_argument(
        "--levels", nargs="+", metavar="LEVEL", help="a class near each of these, such as 0.2,0.8"
    )
    network.add_argument(
        "--resolution",
        metavar="TIME",
        help="average over this long, such as 2ms; chosen by default",
    )

    modes = command(
        "modes", "find the slow processes in many features, and their metastable states"
    )
    _inputs(modes, fit=False, corrections=False)
    _outputs(modes)
    modes.add_argument("--count", type=int, metavar="N", help="1 to 9; found by default")
    modes.add_argument("--plot", metavar="FILE.png", help="write the plot: .png, .pdf or .svg")

    compare = command("compare", "show what the classical estimators give, against lag")
    _inputs(compare)
    _outputs(compare)
    compare.add_argument("--surface", type=float, metavar="VALUE", help="the dividing surface")
    compare.add_argument("--plot", metavar="FILE.png", help="write the plot: .png, .pdf or .svg")

    rank = command("rank", "order columns, or files, by observation quality")
    _inputs(rank)
    rank.add_argument("--json", action="store_true", help="print JSON alone")
    rank.add_argument(
        "--by",
        choices=("column", "file"),
        help="what to rank; by default files, unless there is one file or several columns",
    )

    trend = command(
        "trend",
        "fit a law to the rates at several forces, temperatures, voltages or concentrations",
    )
    trend.add_argument("table", metavar="TABLE.csv", help="a row for each file: name, condition")
    laws = ("bell", "dudko-hummer-szabo", "arrhenius", "binding", "denaturant", "voltage")
    trend.add_argument("--law", choices=laws, default="bell", help="bell by default")
    trend.add_argument(
        "--temperature", type=float, default=298.15, metavar="K", help="298.15 by default"
    )
    trend.add_argument("--passive", action="store_true", help="each state's force is its signal")
    trend.add_argument(
        "--states",
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="names, by rising signal: unfolded folded",
    )
    trend.add_argument("--plot", metavar="FILE.png", help="write the plot: .png, .pdf or .svg")
    _outputs(trend)
    _inputs(trend, files=False)

    scheme = command("scheme", "fit a mechanism across conditions, or rank several")
    scheme.add_argument("table", metavar="TABLE.csv", help="a row for each file: name, conditions")
    scheme.add_argument("schemes", nargs="+", metavar="SCHEME.toml")

    contrast = command("contrast", "compare the rates of two conditions, with their replicates")
    add = contrast.add_argument
    add("table", metavar="TABLE.csv", help="a row for each file: name, condition, replicate")
    add("--between", nargs=2, metavar=("FIRST", "SECOND"), help="the table's two by default")
    add("--network", action="store_true", help="compare the classes of networks")
    add("--states", type=int, metavar="N", help="as --network, with this many states")
    for each in scheme, contrast:
        each.add_argument("--plot", metavar="FILE.png", help="write the plot: .png, .pdf or .svg")
        _outputs(each)
        _inputs(each, files=False, fit=False)

    app = command("app", "look through the recordings in a browser, choose, and publish")
    app.add_argument(
        "files", nargs="*", metavar="FILE", help="files or folders; it reads no others"
    )
    app.add_argument("--port", type=int, default=0, metavar="N", help="a free one by default")
    app.add_argument("--no-browser", action="store_true", help="only print the address")
    app.add_argument("--selection", metavar="FILE.csv", help="where the selection is kept")
    _reading(app)

    info = command("info", "list a file's columns, length, time step and units")
    info.add_argument("files", nargs="+", metavar="FILE")
    _spelling(info)

    selftest = command("selftest", "check every verb on a GPU or through JAX against NumPy")
    selftest.add_argument(
        "--backend", choices=("cupy", "jax"), default="cupy", help="cupy by default"
    )
    selftest.epilog = (
        "Exit status: 0 if all ran there and agreed, 1 if not, 2 with no such backend."
    )

    _simulation(command("simulate", "write a model signal whose rates are known exactly"))
    return top


def _spelling(parser: Any) -> None:
    add = parser.add_argument
    add("--dtype", metavar="TYPE", help="that of a file of bare numbers, such as float64 or >i2")
    add("--decimal", choices=(".", ","), metavar="MARK", help=". or , where a file leaves it open")


def _inputs(parser: Any, files: bool = True, fit: bool = True, corrections: bool = True) -> None:
    add = parser.add_argument
    if files:
        add("files", nargs="+", metavar="FILE", help="several files are recordings of one system")
    _reading(parser, corrections)
    add("--selection", metavar="FILE.csv", help="reject and crop recordings, as the app saves it")
    add("--start", metavar="TIME", help="skip this much of each recording")
    add("--stop", metavar="TIME", help="use each recording only up to this time from its start")
    add("--backend", choices=("numpy", "cupy", "jax"), help="what does the work on every frame")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers read the files")
    if fit:
        _fit(parser)


def _reading(parser: Any, corrections: bool = True) -> None:
    add, signal = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    signal(
        "--column",
        action="append",
        metavar="NAME_OR_NUMBER",
        help="counted from 1; repeat it for several channels, or give a pattern such as 'd_*'",
    )
    signal(
        "--fret", nargs=2, metavar=("DONOR", "ACCEPTOR"), help="use the efficiency of two columns"
    )
    add("--direct", metavar="COLUMN", help="with --fret: the directly excited acceptor")
    add("--no-crop", action="store_true", help="with --fret: keep the frames where a dye is dark")
    add("--gamma", type=_factor, metavar="X", help="with --fret: the dyes' γ, or auto")
    add("--leak", type=_factor, metavar="X", help="with --fret: the donor's leak, or auto")
    add("--direct-excitation", type=float, metavar="X", help="with --direct: its share to take off")
    layout = parser.add_mutually_exclusive_group().add_argument
    layout(
        "--molecules", action="store_true", help="each column is a molecule; with --fret, each pair"
    )
    layout("--group", metavar="COLUMN", help="the column that says which molecule a row is of")
    step = parser.add_mutually_exclusive_group().add_argument
    step("--dt", metavar="TIME", help="the time step, such as 20us, where the file has none")
    step("--sample-rate", metavar="RATE", help="the same as a rate, such as 50kHz")
    _spelling(parser)
    if corrections:
        add("--no-corrections", action="store_true", help="take no baseline off, and cut no frames")
    add("--period", nargs=2, type=float, metavar=("LOW", "HIGH"), help="the range of an angle")


def _factor(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


class _Reading(_Parser):
    """The options that the app's page may set."""

    def __init__(self) -> None:
        super().__init__(add_help=False)
        _reading(self)

    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def reading_options(flags: list[str], into: argparse.Namespace) -> argparse.Namespace:
    return _Reading().parse_args(flags, into)


def reading_flags(arguments: argparse.Namespace) -> list[str]:
    """Those that give these options again."""
    flags = []
    for name in vars(reading_options([], argparse.Namespace())):
        value, flag = getattr(arguments, name), "--" + name.replace("_", "-")
        for own in (
            value
            if name == "column" and value
            else [value] * (value is not None and value is not False)
        ):
            flags += [flag, *map(str, own if isinstance(own, list) else [own] * (own is not True))]
    return flags


def _fit(parser: Any) -> None:
    add = parser.add_argument_group(
        "the fit, which is chosen from the data by default"
    ).add_argument
    add("--filter", metavar="TIME", help="average over this long first, such as 1ms")
    add("--window", nargs=2, metavar=("FIRST", "LAST"), help="the lags to fit; chosen by default")
    add(
        "--floor",
        action=argparse.BooleanOptionalAction,
        help="fit a constant under the decay; chosen by default",
    )
    add("--no-memory", action="store_true", help="use the paper's plain estimator alone")
    add("--bins", type=int, metavar="N", help="the number of bins; chosen by default")
    add("--exponentials", type=int, choices=(1, 2), help="2 also fits the next, faster process")
    add("--populations", choices=("three-point", "pcca"), help="pcca is the paper's method")


def _outputs(parser: Any, paths: bool = False) -> None:
    add = parser.add_argument
    add("--json", action="store_true", help="print JSON alone")
    add("--report", metavar="FILE.html", help="write a page with the traces and the evidence")
    if paths:
        add("--path", metavar="FILE.csv", help="write the state of each frame")
        add("--dwells", metavar="FILE.csv", help="write the time of each dwell")


def _simulation(parser: Any) -> None:
    add = parser.add_argument
    add("system", nargs="?", default="two-state", choices=("two-state", "bead", "diffusion"))
    add("-o", "--output", required=True, metavar="FILE", help="a .npy file, or else a text table")
    add("--frames", type=int, default=200_000, metavar="N", help="200000 by default")
    add("--dt", metavar="TIME", help="the time step; rates are then per second")
    add("--k-ab", type=float, metavar="RATE", help="two-state and bead")
    add("--k-ba", type=float, metavar="RATE", help="two-state and bead")
    add(
        "--noise",
        metavar="KIND",
        help="two-state: white, uniform, skewed, heavy-tailed, photons or width",
    )
    add("--noise-size", type=float, metavar="SIZE", help="relative to a step of 1 (4 in diffusion)")
    add("--relaxation", type=float, metavar="FRAMES", help="bead: how quickly it follows")
    add("--weights", type=float, nargs=2, metavar=("X1", "X2"), help="diffusion: the projection")
    add("--seed", type=int, default=0, metavar="N", help="0 by default")
