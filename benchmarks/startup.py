"""A 1C discharge with the state-variable solver as a whole process, report included."""

import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CASE = 'model = "nsvm"\nparameters = "{}"\nprotocol = ["Discharge at 1C until 2.7 V"]\n'
REPEATS = 7


def main() -> None:
    """Takes a BPX file as its argument, and a built-in set without one."""
    parameters = Path(sys.argv[1]).absolute() if sys.argv[1:] else "chen2020"
    walls = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(CASE.format(parameters))
        for _ in range(REPEATS):
            began = time.perf_counter()
            command = [sys.executable, "-m", "ionweave", "run", "case.toml", "--quiet"]
            subprocess.run(command, cwd=folder, check=True)
            walls.append(time.perf_counter() - began)
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) / REPEATS
    print(f"median of {REPEATS}: {statistics.median(walls):.2f} s; mean CPU: {cpu:.2f} s")


if __name__ == "__main__":
    main()
