"""What the page works on: the open files, the selection, and the answers so far."""

from __future__ import annotations

import argparse
import contextlib
import os
import shlex
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from spectralrate_xp.app import jobs
from spectralrate_xp.app.files import Folders, as_typed
from spectralrate_xp.app.jobs import Answered, Recipe
from spectralrate_xp.app.views import Views
from spectralrate_xp.app.worker import CancelledError, Worker, words_for
from spectralrate_xp.cli.arguments import reading_options
from spectralrate_xp.cli.inputs import Inputs
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.traces import signal_name
from spectralrate_xp.io.contents import contents
from spectralrate_xp.io.selection import Choice, Selection, key_of, read_selection, write_selection
from spectralrate_xp.io.writing import check_output
from spectralrate_xp.report import lists
from spectralrate_xp.report.mechanisms import side_by_side
from spectralrate_xp.report.summaries import data_text
from spectralrate_xp.results.contrast import Contrast

_LONGEST_LABEL = 100
_MOST_COLUMNS = 200


class Open(NamedTuple):
    views: Views
    options: dict[str, Any]
    words: list[str]
    """Of the command, after its verb."""


class Workbench:
    def __init__(self, folders: Folders, saved: str) -> None:
        self.folders, self.saved, self.lock = folders, saved, threading.RLock()
        self.selection = read_selection(saved) if os.path.exists(saved) else {}
        self.history: list[tuple[int, dict[str, Choice]]] = []
        self.worker, self.queue = Worker(), ThreadPoolExecutor(1)
        self.files: list[str] = []
        self.flags: list[str] = []
        self.columns: list[tuple[str, ...]] = []
        self.open: Open | None = None
        self.wanted, self.problem = "auto", ""
        self.answers: dict[str, Answered] = {}
        self.contrast: Contrast | None = None
        self.busy: tuple[str, float] | None = None
        self.turn = self.version = self.waiting = 0
        """A job is wanted while its turn lasts. The page fetches each version of the state."""

    def _later(self, doing: str, work: Callable[[Callable[..., Any]], Any]) -> Future[Any]:
        """`work` gets a function that runs a job in the worker."""
        turn = self.turn

        def run(*job: Any) -> Any:
            if turn != self.turn:
                raise CancelledError
            return self.worker.run(lambda: turn == self.turn, *job)

        def guarded() -> Any:
            self.busy = doing, time.monotonic()
            try:
                return work(run) if turn == self.turn else None
            except CancelledError:
                return None
            except Exception as error:
                self.problem = words_for(error) if turn == self.turn else self.problem
            finally:
                with self.lock:
                    self.version, self.waiting = self.version + 1, self.waiting - 1

        with self.lock:
            self.problem, self.waiting = "", self.waiting + 1
            return self.queue.submit(guarded)

    def cancel(self) -> None:
        self.turn += 1

    def close(self) -> None:
        self.cancel()
        self.queue.shutdown()
        self.worker.end()

    def read(self, names: Sequence[str], flags: list[str]) -> None:
        files = self.folders.files(names)
        if not files:
            raise InputError("no file is chosen; tick some, or open their folder")
        arguments = reading_options(flags, argparse.Namespace(files=files))
        check_output(self.saved, files)
        with self.lock:
            self.cancel()
            self.files = files
            self.flags = flags
            self.open = None
            self.columns = []
            self.history = []
            self.answers, self.contrast, turn = {}, None, self.turn

        def work(run: Callable[..., Any]) -> None:
            found = contents(files[0], arguments.dtype, arguments.decimal, True)
            self.columns = [tuple(row) for row in lists.column_rows(found.columns[:_MOST_COLUMNS])]
            inputs = Inputs(arguments)
            views = Views(inputs.opened())
            if turn == self.turn:
                self.open = Open(views, inputs.options, [*as_typed(files), *flags])
                self._analyse_all(run)

        self._later("Reading", work)

    def _recipe(self, kind: str, selection: dict[str, Choice]) -> Recipe:
        if self.open is None:
            raise InputError("no files are open; open some first")
        return Recipe(self.open.views.opened, kind, self.open.options, selection)

    def _analyse_all(self, run: Callable[..., Any]) -> None:
        """Two states; and a network, where those are doubted for being more, or for a net flow."""

        def found(kind: str) -> Answered:
            self.busy, self.version = (f"Running {kind}", time.monotonic()), self.version + 1
            return run(jobs.analyse, self._recipe(kind, {}))

        try:
            first = self.answers["all"] = found(
                "network" if self.wanted == "network" else "estimate"
            )
        except InputError as error:
            if self.wanted != "auto" or "network" not in str(error):
                raise
            self.answers["all"] = found("network")
            return
        doubts = [each.message for each in first.result.warnings if each.severity == "doubt"]
        if self.wanted == "auto" and any("spectralrate network" in each for each in doubts):
            with contextlib.suppress(InputError):
                self.answers["all"] = found("network")

    def analyse(self, wanted: str) -> None:
        if wanted not in ("auto", "estimate", "network"):
            raise InputError(f"the analysis is {wanted!r}; use auto, estimate or network")
        with self.lock:
            self._recipe(wanted, {})
            self.cancel()
            self.wanted, self.answers, self.contrast = wanted, {}, None
            self._later("Analysing", self._analyse_all)

    def _kind(self) -> str:
        given = "network" if self.wanted == "network" else "estimate"
        return self.answers["all"].recipe.kind if "all" in self.answers else given

    def fit_selection(self) -> None:
        def work(run: Callable[..., Any]) -> None:
            self.answers["selection"] = run(
                jobs.analyse, self._recipe(self._kind(), self.selection)
            )

        self._later("Fitting the selection", work)

    def compare(self, first: str, second: str) -> None:
        if first == second:
            raise InputError(f"both labels are {first!r}; choose two")

        def work(run: Callable[..., Any]) -> None:
            self.contrast = run(
                jobs.compare, self._recipe(self._kind(), self.selection), (first, second)
            )

        self._later("Comparing", work)

    def choose(self, numbers: Sequence[int], changes: dict[str, Any]) -> None:
        """The selection changes only once it is saved."""
        with self.lock:
            traces, new = self._recipe("", {}).opened.traces, dict(self.selection)
            for k in numbers:
                name = key_of(traces.name_of(range(len(traces))[k]))
                choice = _checked(
                    new.get(name, Choice())._replace(**changes), traces.recordings[k].shape[0]
                )
                new[name] = choice
                if choice == Choice():
                    del new[name]
            if new != self.selection:
                write_selection(self.saved, new)
                self.history.append((numbers[0], self.selection))
                self.selection = new

    def undo(self) -> int | None:
        """The recording whose change was undone."""
        with self.lock:
            if not self.history:
                return None
            write_selection(self.saved, self.history[-1][1])
            number, self.selection = self.history.pop()
            return number

    def choices(self) -> dict[int, Choice]:
        names, selection = self.open.views.traces.names if self.open else (), self.selection
        return {
            k: selection[key] for k, name in enumerate(names) if (key := key_of(name)) in selection
        }

    def is_current(self, which: str) -> bool:
        """Whether the saved selection is still the one that was fitted. Labels do not count."""
        fitted = self.answers[which].recipe.selection
        return which == "all" or _unlabelled(fitted) == _unlabelled(self.selection)

    def command(self, which: str) -> str:
        if self.open is None or which not in self.answers or not self.is_current(which):
            raise InputError("the selection has changed, or there is no answer yet; fit it again")
        recipe = self.answers[which].recipe
        chosen = ["--selection", self.saved] * bool(recipe.selection)
        return shlex.join(["spectralrate", recipe.kind, *self.open.words, *chosen])

    def report(self, which: str) -> str:
        command, (recipe, result, *_) = self.command(which), self.answers[which]
        recipe = self._recipe(recipe.kind, dict(recipe.selection))
        job = self._later(
            "Writing the report", lambda run: run(jobs.report, recipe, result, command)
        )
        if (page := job.result()) is None:
            raise InputError(self.problem or "the report was cancelled")
        return page

    def status(self) -> dict[str, Any]:
        doing, since = self.busy or ("Waiting", time.monotonic())
        part, share = self.worker.progress
        busy = {"doing": doing, "part": part, "seconds": time.monotonic() - since, "share": share}
        stale = "selection" in self.answers and not self.is_current("selection")
        return {
            "version": self.version,
            "busy": busy if self.waiting else None,
            "problem": self.problem,
            "stale": stale,
        }

    def state(self) -> dict[str, Any]:
        status, opened, answers = self.status(), self.open, dict(self.answers)
        found: dict[str, Any] = status | {
            "files": self.files,
            "flags": self.flags,
            "columns": self.columns,
        }
        found |= {"wanted": self.wanted, "saved": self.saved, "choices": self.choices()}
        found |= {"contrast": self.contrast and self.contrast._repr_html_(), "answers": {}}
        if opened is None:
            return found
        traces, read = opened.views.traces, opened.views.opened.traces
        columns = ", ".join(filter(None, read.channels[:4]))
        found["read"] = f"{data_text(traces)}: {signal_name(traces)}" + f", from {columns}" * (
            bool(columns) and read is not traces
        )
        found |= {"timed": traces.time_unit == "s", "table": opened.views.table(answers.get("all"))}
        for which, (recipe, result, *_) in answers.items():
            verdicts = result.verdict, getattr(result, "classes", result).verdict
            command = self.command(which) if self.is_current(which) else ""
            found["answers"][which] = {
                "kind": recipe.kind,
                "verdicts": verdicts,
                "html": result._repr_html_(),
                "command": command,
            }
        found["beside"] = (
            side_by_side({which: each.result for which, each in answers.items()}).html()
            if answers
            else ""
        )
        return found


def _unlabelled(selection: Selection) -> dict[str, Choice]:
    bare = {name: choice._replace(label="") for name, choice in selection.items()}
    return {name: choice for name, choice in bare.items() if choice != Choice()}


def _checked(choice: Choice, frames: int) -> Choice:
    keep, start, stop, label = choice
    start, stop = max(int(start or 0), 0), frames if stop is None else min(int(stop), frames)
    if frames and start >= stop:
        raise InputError("that crop holds no frames; drag over a part of the recording")
    label = " ".join(str(label).split())[:_LONGEST_LABEL]
    return Choice(bool(keep), start or None, stop if stop < frames else None, label)
