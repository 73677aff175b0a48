"""Fuzz the text reader, which may only return or raise `InputError`. It needs atheris.

python benchmarks/fuzz_text.py CORPUS_FOLDER -max_total_time=300 -rss_limit_mb=2000 -timeout=10
"""

import sys
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["spectralrate_xp.io", "spectralrate_xp.records"]):
    from spectralrate_xp.data.errors import InputError
    from spectralrate_xp.io.contents import read_text
    from spectralrate_xp.io.text.decoding import as_utf8

ROWS = "".join(f"{k / 4},{k * 7 % 5}.5\n" for k in range(8))
SEEDS = [
    "Time (s),a\ns,pN\n" + ROWS + "# remark\n" + ROWS,
    '"a","b"\n' + "".join(f'"{k}",1.5,"x"\n' for k in range(1, 8)),
    ROWS.replace(",", ";").replace(".", ","),
    "".join(f"06.05.2031 10:00:0{k}.5 PM\t1,02{k}\n" for k in range(8)),
    "X,CH1,Start,Increment,\nSequence,Volt,0,1e-3\n" + ROWS,
    '@ xaxis label "Time (ps)"\n@ s0 legend "a"\n' + (ROWS.replace(",", " ") + "&\n") * 2,
    ("#! FIELDS time a\n#! SET min_a -pi\n#! SET max_a pi\n" + ROWS.replace(",", " ")) * 2,
    "# step a\n" + "".join(f"{k} ( 1.0 , 2.0 )\n" for k in range(8)),
]


def read(data):
    """Below `sr.read`, which would turn any error into an `InputError`."""
    try:
        for column in read_text(as_utf8(data)).columns:
            if column.role == "signal" and not column.problem:
                column.load()
    except InputError:
        pass


if __name__ == "__main__":
    warnings.simplefilter("error")
    (corpus := Path(sys.argv[1])).mkdir(exist_ok=True)
    for k, seed in enumerate(SEEDS):
        (corpus / f"seed-{k}").write_text(seed)
    atheris.Setup(sys.argv, read)
    atheris.Fuzz()
