"""Takes the manual's screenshots of the demo's console and of a simulated plant's monthly report. It needs Chromium.

python docs/scripts/screenshots.py
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

FOLDER = Path(__file__).parents[1] / "images"
PROGRAM = [sys.executable, "-m", "pvsentry"]
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("PVSENTRY_")}


@contextmanager
def demo_console(folder: Path) -> Iterator[str]:
    command = [*PROGRAM, "demo", "--seconds=600", "--port=0"]
    with subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as demo:
        try:
            yield next(line.split()[1] for line in demo.stdout if line.startswith("Console: "))
        finally:
            demo.terminate()


def monthly_report(folder: Path) -> str:
    for command in (
        "simulate --out plant --type string --start 2025-06-01 --dust 0.003 --pyranometers 2",
        "ingest plant --plant plant/plant.toml --data-dir data",
        "report --month 2025-06 --out report --data-dir data",
    ):
        subprocess.run([*PROGRAM, *command.split()], cwd=folder, env=ENVIRONMENT, check=True, stdout=subprocess.DEVNULL)
    return (folder / "report" / "report-2025-06.html").as_uri()


def screenshot(address: str, name: str, width: int, height: int) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": width, "height": height})
        page.goto(address)
        page.screenshot(path=FOLDER / name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        screenshot(monthly_report(Path(scratch)), "account.png", 1100, 1290)
        with demo_console(Path(scratch)) as overview:
            screenshot(overview, "console.png", 1280, 1480)
