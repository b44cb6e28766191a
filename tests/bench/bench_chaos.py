"""The long chaos run: python -m tests.bench.bench_chaos [--faults 200] [--seed 1]. About four minutes."""

import argparse
import sys
import tempfile
from pathlib import Path

from tests.bench.harness import row
from tests.hil.chaos import Chaos
from tests.hil.chaos_audit import audit


def listed(counts):
    return ", ".join(f"{name}: {count:,}" for name, count in sorted(counts.items()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        chaos = Chaos(Path(folder), options.seed)
        result = audit(chaos.runs, chaos.run(options.faults))
    row(
        f"Chaos, {options.faults} faults, seed {options.seed}",
        f"{len(result.broken)} promises broken",
        "",
        "0",
    )
    row("Chaos: most lost at a kill", f"{result.longest_loss_s:.2f} s of values", "", "at most 1 s")
    print(listed(chaos.faults), listed(result.counts), *result.broken, sep="\n", file=sys.stderr)
    sys.exit(bool(result.broken))


if __name__ == "__main__":
    main()
