"""The page's server. It listens on loopback alone, and every request needs its token."""

from __future__ import annotations

import contextlib
import functools
import json
import secrets
import socket
import webbrowser
from argparse import Namespace
from collections.abc import Callable, Mapping
from importlib import resources
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from spectralrate_xp import plot
from spectralrate_xp.app import exports
from spectralrate_xp.app.files import Folders
from spectralrate_xp.app.workbench import Workbench
from spectralrate_xp.app.worker import words_for
from spectralrate_xp.cli.arguments import reading_flags
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.traces import signal_name
from spectralrate_xp.io import saved
from spectralrate_xp.io.reading import expanded

_SELECTION = "spectralrate-selection.csv"
_LONGEST_BODY = 2**24
_TYPES = {
    "html": "text/html",
    "js": "text/javascript",
    "css": "text/css",
    "json": "application/json",
    "csv": "text/csv",
    "png": "image/png",
    "svg": "image/svg+xml",
    "pdf": "application/pdf",
}
_STATIC = {
    "": ("spectralrate_xp.app", "index.html"),
    **{name: ("spectralrate_xp.app", name) for name in ("app.js", "app.css")},
    **{name: ("spectralrate_xp.report", name) for name in ("trace.js", "page.css")},
    "plotly.js": ("plotly", "package_data/plotly.min.js"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'; "
    "base-uri 'none'; form-action 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}

Asked = Mapping[str, Any]
File = tuple[str, bytes | str]
"""Its kind, and its content."""


def _view(bench: Workbench, asked: Asked) -> dict[str, Any]:
    if (opened := bench.open) is None:
        raise InputError("no files are open; open some first")
    k = range(len(opened.views.traces))[int(asked["recording"])]
    span = float(asked.get("start", 0)), float(asked.get("stop", "inf"))
    return opened.views.view(k, *span, bench.answers.get("all"))


def _figures(bench: Workbench, which: str) -> dict[str, Any]:
    assert bench.open is not None
    return exports.figures_of(bench.answers[which], signal_name(bench.open.views.traces))


def _plot(bench: Workbench, asked: Asked) -> File:
    name, kind = asked["name"], {own: own for own in ("png", "svg", "pdf", "csv")}[asked["kind"]]
    if name == "recording":
        return kind, exports.exported(
            functools.partial(exports.draw_view, _view(bench, asked)), kind, True
        )
    if name == "contrast" and bench.contrast:
        return kind, exports.exported(functools.partial(plot.contrast, bench.contrast), kind)
    return kind, exports.exported(_figures(bench, asked["which"])[name].draw, kind)


def _choose(bench: Workbench, asked: Asked) -> dict[str, Any]:
    bench.choose(asked["recordings"], asked["changes"])
    return {"choices": bench.choices()}


_ACTIONS: dict[tuple[str, str], Callable[[Workbench, Asked], Any]] = {
    ("GET", "status"): lambda bench, _: bench.status(),
    ("GET", "state"): lambda bench, _: bench.state(),
    ("GET", "folder"): lambda bench, asked: bench.folders.listing(asked.get("name")),
    ("GET", "view"): _view,
    ("GET", "figures"): lambda bench, asked: {
        n: f.caption for n, f in _figures(bench, asked["which"]).items()
    },
    ("GET", "plot"): _plot,
    ("GET", "report"): lambda bench, asked: ("html", bench.report(asked["which"])),
    ("GET", "result"): lambda bench, asked: (
        "json",
        saved.dumps(saved.as_dict(bench.answers[asked["which"]].result)),
    ),
    ("POST", "open"): lambda bench, asked: bench.read(
        [*map(str, asked["files"])], [*map(str, asked["flags"])]
    ),
    ("POST", "analyse"): lambda bench, asked: bench.analyse(asked["kind"]),
    ("POST", "fit"): lambda bench, _: bench.fit_selection(),
    ("POST", "compare"): lambda bench, asked: bench.compare(*map(str, asked["labels"])),
    ("POST", "cancel"): lambda bench, _: bench.cancel(),
    ("POST", "choose"): _choose,
    ("POST", "undo"): lambda bench, _: {"recording": bench.undo(), "choices": bench.choices()},
}


def _response(kind: str, content: bytes | str, status: int = 200) -> Response:
    content = content if isinstance(content, bytes) else content.encode(errors="backslashreplace")
    return Response(content, status, _HEADERS, _TYPES[kind])


def _refusal(words: str, status: int) -> Response:
    return _response("json", json.dumps({"problem": words}), status)


def application(bench: Workbench, token: str, port: int) -> Starlette:
    hosts = [f"{name}:{port}" for name in ("127.0.0.1", "localhost")]

    def answer(method: str, name: str, query: Asked, body: bytes) -> Response:
        if method == "GET" and name in _STATIC:
            package, file = _STATIC[name]
            text = resources.files(package).joinpath(file).read_text("utf-8")
            return _response(
                file.rpartition(".")[2], text if name else text.replace("{token}", token)
            )
        if (method, name) not in _ACTIONS:
            return _refusal("there is no such page", 404)
        try:
            found = _ACTIONS[method, name](bench, json.loads(body) if method == "POST" else query)
        except InputError as error:
            return _refusal(str(error), 400)
        except (LookupError, TypeError, ValueError, AssertionError, OverflowError) as error:
            return _refusal(
                f"the request does not suit what is open ({error!r}); reload the page", 400
            )
        except Exception as error:
            return _refusal(words_for(error), 500)
        return (
            _response(*found)
            if isinstance(found, tuple)
            else _response("json", json.dumps(found or {}))
        )

    async def guarded(request: Request) -> Response:
        host, origin = request.headers.get("host"), request.headers.get("origin")
        given = request.query_params.get("token", "").encode(errors="replace")
        if host not in hosts or origin not in (None, f"http://{host}"):
            return _refusal("this server answers only its own page", 403)
        if not secrets.compare_digest(given, token.encode()):
            return _refusal("open the address that spectralrate app printed, with its token", 403)
        body = b""
        async for part in request.stream():
            if len(body := body + part) > _LONGEST_BODY:
                return _refusal("the request is too long", 413)
        asked = request.method, request.path_params["name"], request.query_params, body
        return await run_in_threadpool(answer, *asked)

    return Starlette(routes=[Route("/{name:path}", guarded, methods=["GET", "POST"])])


def serve(arguments: Namespace) -> None:
    given, selection = expanded(arguments.files), arguments.selection or _SELECTION
    bench = Workbench(Folders(given, selection), selection)
    for name in given:
        bench.folders.checked(name)
    try:
        listening = socket.create_server(("127.0.0.1", arguments.port))
    except (OSError, OverflowError) as error:
        raise InputError(
            f"port {arguments.port} cannot be used ({error}); give another --port"
        ) from None
    token, port = secrets.token_urlsafe(24), listening.getsockname()[1]
    address = f"http://127.0.0.1:{port}/?token={token}"
    with listening, contextlib.closing(bench), contextlib.suppress(KeyboardInterrupt):
        print(
            address,
            f"The selection is saved in {selection}. Ctrl-C ends the app.",
            sep="\n",
            flush=True,
        )
        try:
            if given:
                bench.read(given, reading_flags(arguments))
        except InputError as error:
            bench.problem = str(error)
        if not arguments.no_browser:
            webbrowser.open(address)
        options: dict[str, Any] = {
            "log_level": "error",
            "ws": "none",
            "lifespan": "off",
            "timeout_graceful_shutdown": 1,
        }
        uvicorn.Server(uvicorn.Config(application(bench, token, port), **options)).run([listening])
