"""Reads and fits a million measured rows of four columns, each kind in a fresh process."""

import json
import sys
import tempfile
import time
from pathlib import Path

from measuring import in_fresh_process, machine, peak_megabytes, row


def write(path):
    import numpy as np

    rng = np.random.default_rng(0)
    stamps = np.datetime64("2026-01-01T00:00:00") + rng.exponential(20, 1_000_000).cumsum().astype("timedelta64[s]")
    with path.open("w", encoding="cp1252") as file:
        file.write("Auftrag;Ankunft;Dauer (s);Plätze\n")
        for number, (stamp, seconds) in enumerate(zip(stamps, rng.gamma(3, 5, stamps.size), strict=True)):
            file.write(
                f"A{number};{stamp.item():%d.%m.%Y %H:%M:%S};{seconds:.2f};P{number % 7}\n".replace(
                    f"{seconds:.2f};P", f"{seconds:.2f};P".replace(".", ",")
                )
            )


def read(path, column):
    import contextlib
    import io

    from sojourn._cli import main

    started = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()) as out:
        main(["fit", path, "--column", column, "--json"])
    print(json.dumps([time.perf_counter() - started, peak_megabytes(), json.loads(out.getvalue())["count"]]))


if __name__ == "__main__":
    if sys.argv[1:]:
        read(*sys.argv[1:])
    else:
        print(machine())
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder) / "times.csv")
            for title, column in (("Durations with decimal commas", "Dauer"), ("Day-first timestamps", "Ankunft")):
                seconds, megabytes, count = in_fresh_process(__file__, str(path), column)
                row(title, f"{count:,} values", f"{seconds:.1f} s", f"{megabytes:.0f} MB")
