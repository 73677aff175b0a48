"""Where the first releases kept their records, so that pickles of them still open."""

import importlib
import sys

for _package, _names in (
    ("results", ("network", "path", "result")),
    ("data", ("corrections", "errors", "memory", "settings", "traces")),
):
    for _name in _names:
        _module = importlib.import_module(f"{__package__}.{_package}.{_name}")
        sys.modules[f"{__name__}.{_name}"] = _module
