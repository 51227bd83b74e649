"""Runs each measurement in a process of its own, so that its peak memory is its own."""

import hashlib
import json
import shutil
import statistics
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
FOLDER = Path("results/bench")
PEERS_PYTHON = HERE.parent / ".venv-peers/bin/python"
TIME_LIMIT = 1800


class Result(NamedTuple):
    seconds: float
    unknowns: int
    error: float
    peak_mb: float


def output_of(command):
    """The JSON on the last line that a command prints."""
    done = subprocess.run(
        list(map(str, command)), stdout=subprocess.PIPE, text=True, check=True, timeout=TIME_LIMIT
    )
    return json.loads(done.stdout.splitlines()[-1])


def result_of(command):
    fields = output_of(command)
    return Result(**fields | {"seconds": statistics.median(fields["seconds"])})


def case_command(name, ranks=1, **arguments):
    """The command that runs a function of ``cases.py``."""
    launcher = [shutil.which("mpirun"), "-n", ranks] if ranks > 1 else []
    return [*launcher, sys.executable, HERE / "cases.py", name, json.dumps(arguments)]


def cached(kind, key, compute):
    """What ``compute()`` gave for a key of the same repr, from a JSON file in the folder `kind`."""
    path = FOLDER / kind / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.json"
    if not path.exists():
        text = json.dumps(compute())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return json.loads(path.read_text())


def medians(commands, rounds=3):
    """Run the commands in turn, round after round, so that a busy spell slows them all alike."""
    runs = [{name: result_of(command) for name, command in commands.items()} for _ in range(rounds)]
    return {name: sorted(run[name] for run in runs)[rounds // 2] for name in commands}


def table(title, header, rows):
    """Print it in Markdown."""
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        cells = (f"{x:.3g}" if isinstance(x, float) else str(x) for x in row)
        print(f"| {' | '.join(cells)} |", flush=True)
