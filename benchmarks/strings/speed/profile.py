"""Where a command's processor time goes, by stage. It samples the stack, so small calls weigh no more than they do.

python -m benchmarks.strings.speed.profile analyze readings.csv --json
"""

import contextlib
import io
import signal
import time
from collections import Counter
from types import FrameType

IMPORTS, OTHER = "Imports", "The rest"
# A sample belongs to the innermost of these parts of the package that is on the stack.
STAGES = {
    "readers/": "Reading the files",
    "detectors/quality/": "Cleaning and filling",
    "detectors/filling/": "Cleaning and filling",
    # It waits for the threads that fill, and only the main thread is sampled.
    "detectors/evidence.py": "Cleaning and filling",
    "detectors/peers/": "Comparing with peers",
    "detectors/baseline/": "Comparing with records, and learning them",
    "pipeline/strings/history.py": "Comparing with records, and learning them",
    "detectors/conditions/": "Conditions and rules",
    "detectors/faults/rules.py": "Conditions and rules",
    "classifiers/": "Naming causes",
    "pipeline/account/": "The account",
    "pipeline/strings/accounting.py": "The account",
    "pipeline/strings/findings/": "Wording and writing the findings",
    "reports/": "Wording and writing the findings",
    "storage/": "Storing",
}


def stage_of(frame: FrameType | None) -> str:
    files = []
    while frame:
        files.append(frame.f_code.co_filename)
        frame = frame.f_back
    if any(file.startswith("<frozen importlib") for file in files):
        return IMPORTS
    return next((stage for file in files for part, stage in STAGES.items() if f"pvsentry/{part}" in file), OTHER)


def main() -> None:
    seconds, counted = Counter(), 0.0

    def sample(_: int, frame: FrameType | None) -> None:
        nonlocal counted
        now = time.process_time()
        seconds[stage_of(frame)] += now - counted
        counted = time.process_time()

    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, 0.004, 0.004)
    from pvsentry.cli import app

    try:
        with contextlib.redirect_stdout(io.StringIO()):
            app.main()
    except SystemExit as ended:
        if ended.code:
            raise
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    for stage, spent in seconds.most_common():
        print(f"{spent / seconds.total():4.0%} {spent:6.2f} s  {stage}")


if __name__ == "__main__":
    main()
