"""Runs a subcommand, and turns whatever goes wrong into one line and an exit status."""

from __future__ import annotations

import contextlib
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence

from spectralrate_xp.cli.arguments import parser
from spectralrate_xp.cli.status import shown
from spectralrate_xp.data.errors import InputError, NoRateError
from spectralrate_xp.data.units import printable


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0 for a result, 2 for bad input, and 3 for no rate."""
    argv = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):
            # Windows gives a redirected stream a code page that has no Greek.
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")  # type: ignore[union-attr]
    arguments = parser().parse_args(argv)
    arguments.argv = argv
    thresholds = gc.get_threshold()
    watching = contextlib.nullcontext() if arguments.command == "app" else shown()
    try:
        # Loading libraries makes many objects and no garbage, so look for it less often.
        gc.set_threshold(200_000)
        with _interruptible(), watching, _logged():
            from spectralrate_xp.cli import commands

            status = commands.run(arguments)
        sys.stdout.flush()
        return status
    except InputError as error:
        return _fail(f"error: {error}", 2)
    except NoRateError as error:
        return _fail(f"no rate: {error}", 3)
    except MemoryError:
        return _fail("error: out of memory; save the data as .npy or HDF5, or use --stop", 2)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except OSError as error:
        # Python would flush standard output again on exit, and fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 141 if isinstance(error, BrokenPipeError) else _fail(f"error: {error}", 2)
    except Exception as error:
        if os.environ.get("SPECTRALRATE_TRACEBACK"):
            raise
        cause = f"{type(error).__name__}: {error}"
        return _fail(f"internal error ({cause}); SPECTRALRATE_TRACEBACK=1 shows where", 1)
    finally:
        gc.set_threshold(*thresholds)


def run() -> int:
    """`main` for a process that is about to end, and need not collect its garbage first."""
    status = main()
    gc.freeze()
    return status


@contextlib.contextmanager
def _logged() -> Iterator[None]:
    log, handler = logging.getLogger("spectralrate"), logging.StreamHandler()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Ctrl-C inside a lock, an import or compiled code can come out as any other error."""
    pressed: list[int] = []

    def note(number: int, frame: object) -> None:
        pressed.append(number)
        raise KeyboardInterrupt

    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    ours = usual and threading.current_thread() is threading.main_thread()
    if ours:
        signal.signal(signal.SIGINT, note)
    try:
        yield
    except Exception:
        if pressed:
            raise KeyboardInterrupt from None
        raise
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _fail(message: str, status: int) -> int:
    print(f"spectralrate: {printable(message)}", file=sys.stderr)
    return status
