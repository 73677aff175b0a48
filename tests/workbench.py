"""Starts `spectralrate app`, for its tests and its benchmark."""

import contextlib
import json
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from typing import NamedTuple
from urllib.parse import urlencode

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class App(NamedTuple):
    address: str
    process: subprocess.Popen

    def ask(self, page, body=None, headers=None, **query):
        """The status and the content of its answer."""
        root, token = self.address.split("?token=")
        url = f"{root}{page}?{urlencode({'token': token} | query)}"
        data = None if body is None else json.dumps(body).encode()
        try:
            response = _DIRECT.open(urllib.request.Request(url, data, headers or {}))
        except urllib.error.HTTPError as error:
            response = error
        with response:
            content = response.read()
        return response.status, json.loads(content) if "json" in response.headers[
            "content-type"
        ] else content

    def settled(self, seconds=300):
        """Its state, once it is idle."""
        for _ in range(10 * seconds):
            if not self.ask("status")[1]["busy"]:
                return self.ask("state")[1]
            time.sleep(0.1)
        raise TimeoutError


@contextlib.contextmanager
def started(folder, *arguments):
    command = [sys.executable, "-m", "spectralrate_xp", "app", *map(str, arguments), "--no-browser"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield App(process.stdout.readline().strip(), process)
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(20)
            finally:
                process.kill()


def shown(page, recording):
    page.wait_for_selector(f'#trace[data-shown^="{recording} "]')


def drag(page, start, stop):
    """Over the signal, between two shares of the time axis."""
    box = page.locator("#trace .nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + start * box["width"], box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + stop * box["width"], box["y"] + box["height"] / 2, steps=4)
    page.mouse.up()
