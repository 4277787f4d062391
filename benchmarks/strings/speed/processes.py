"""What a run of Python costs, from its start to its end."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from pathlib import Path


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    """Without the database's own processes, as is the memory."""
    megabytes: float


def measure(*arguments: object, checkout: Path | None = None, **variables: str) -> Cost:
    """One run, in `checkout` if that is given. Of the PVSENTRY_* settings, none reaches it."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PVSENTRY_")} | variables
    command, started = [sys.executable, *map(str, arguments)], time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment, cwd=checkout)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise SystemExit(f"failed: {arguments}")
    return Cost(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def compile_bytecode(checkout: Path | None = None) -> None:
    """As pip does when it installs. Under PYTHONDONTWRITEBYTECODE, each run would compile the whole source again."""
    measure("-m", "compileall", "-q", "pvsentry", checkout=checkout)


def reading_with_pandas(*files: object) -> Cost:
    # As `pvsentry` does for itself. BLAS's idle threads would add to the CPU time, and so flatter our ratio.
    script = f"import pandas; [pandas.read_csv(f) for f in {[*map(str, files)]!r}]"
    return measure("-c", script, OPENBLAS_NUM_THREADS="1")


def by_turns(runs: Mapping[str, Callable[[], Cost]], rounds: int) -> dict[str, Cost]:
    """The least of each figure over some rounds. Taking turns spreads any other load over all runs."""
    costs = [{name: astuple(run()) for name, run in runs.items()} for _ in range(rounds)]
    return {name: Cost(*map(min, zip(*(turn[name] for turn in costs), strict=True))) for name in runs}
