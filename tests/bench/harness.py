"""What the benchmarks share: timing, table rows, and peers in environments of their own."""

import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
REFERENCE = Path(os.environ.get("SPAREWATCH_REFERENCE", ROOT.parent / "shared"))


def cpu_seconds(work, repeats=3):
    """The least CPU time of several runs, which is the one least disturbed by other processes."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def row(work, ours, peer="", target=""):
    print(f"| {work} | {ours} | {peer} | {target} |", flush=True)


def peer_python(name, *requirements):
    """The interpreter of an environment that holds `requirements`, made on first use."""
    folder = ROOT / ".venv-peers" / name
    python, ready = folder / "bin/python", folder / "ready"
    if not ready.exists() or ready.read_text() != " ".join(requirements):
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-qq", *requirements], check=True)
        ready.write_text(" ".join(requirements))
    return python
