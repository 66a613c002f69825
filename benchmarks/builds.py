"""How long the book takes to build and to test."""

import subprocess
from functools import partial

from . import clock, row, timed

if __name__ == "__main__":
    print()
    row("command", "time", "target")
    row(*["---"] * 3)
    for target in "book", "test":
        run = partial(subprocess.run, ["make", target], check=True, capture_output=True)
        row(f"`make {target}`", clock(timed(run, 1e-9)[0]), "600 s")
