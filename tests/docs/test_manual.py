"""The manual builds, its links lead somewhere, and its commands and settings are the program's."""

import importlib.util
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from markdown.extensions.toc import slugify

from docs.scripts import tutorial
from pvsentry.cli.app import build_app
from pvsentry.model.results.findings import Kind, NoticeKind
from pvsentry.readers.plant_file import read_plant

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
PROGRAM = typer.main.get_command(build_app())
FENCED = re.compile(r"```(\w*)\n(.*?)```", re.DOTALL)


def snippets(page):
    """Each line of a block of code, without the output of a session, and each span of code in the text."""
    text = page.read_text()
    for _, block in FENCED.findall(text):
        lines = block.replace("\\\n", " ").splitlines()
        yield from [line[2:] for line in lines if line.startswith("$ ")] or lines
    yield from re.findall(r"`([^`]+)`", FENCED.sub("", text))


def unknown_words(line):
    """The subcommand or the options of a `pvsentry ...` line that the program does not have."""
    words, command = shlex.split(re.split(r"\s{2,}|[|)>;]|&&", line)[0], comments=True)[1:], PROGRAM
    while words and hasattr(command, "commands") and not words[0].startswith("-"):
        if (word := words.pop(0)) not in command.commands:
            return [word]
        command = command.commands[word]
    known = {"--help", *(name for option in command.params for name in (*option.opts, *option.secondary_opts))}
    return [word for word in words if word.startswith("--") and word.partition("=")[0] not in known]


def commands_in(directory):
    yield directory
    for command in getattr(directory, "commands", {}).values():
        yield from commands_in(command)


def test_the_manual_builds_with_no_broken_link_or_forgotten_page(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", f"--site-dir={tmp_path}"]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert built.returncode == 0, built.stderr


def test_the_readmes_links_lead_to_files_and_headings():
    links = re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", (ROOT / "README.md").read_text())
    assert links
    for path, anchor in links:
        assert (ROOT / path).exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", (ROOT / path).read_text(), re.MULTILINE)
            assert anchor in [slugify(heading, "-") for heading in headings], path


def test_a_wrong_command_or_option_is_noticed():
    assert unknown_words("pvsentry jobs finish 7") == ["finish"]
    assert unknown_words("pvsentry jobs done 7 --note 'a b' --when=now") == ["--when=now"]


def test_every_command_and_option_in_the_manual_exists():
    calls = [
        (page.name, call[1])
        for page in PAGES
        for snippet in snippets(page)
        if (call := re.search(r"(?:^|\$\(|bin/)(pvsentry [a-z-].*)", snippet))
    ]
    assert len(calls) > 100
    assert [(page, call, wrong) for page, call in calls if (wrong := unknown_words(call))] == []


def test_every_module_that_the_manual_runs_exists():
    modules = {name for page in PAGES for name in re.findall(r"python -m ([\w.]+)", page.read_text())}
    assert len(modules) > 20
    assert [name for name in modules if importlib.util.find_spec(name) is None] == []


def test_every_path_of_the_checkout_in_the_manual_exists():
    spans = {span for page in PAGES for span in re.findall(r"`([\w/.-]+)`", page.read_text())}
    paths = {span for span in spans if span.startswith(("pvsentry/", "tests/", "infra/", "benchmarks/", "docs/"))}
    assert len(paths) > 10
    assert [path for path in paths - {"infra/.env"} if not (ROOT / path).exists()] == []


def test_the_manual_states_the_databases_version():
    latest = max(int(path.name[:3]) for path in (ROOT / "pvsentry/storage/migrations").glob("*.sql"))
    assert f"| Database | {latest} |" in (DOCS / "operations.md").read_text()


def test_every_command_and_option_explains_itself():
    commands = list(commands_in(PROGRAM))
    assert [command.name for command in commands if not command.help] == []
    assert [(it.name, option.name) for it in commands for option in it.params if not option.help] == []


@pytest.mark.parametrize("page", ["tasks/go-live.md", "tasks/report-a-month.md", "plant-file.md", "mail.md"])
def test_the_manuals_plant_files_are_read(page, tmp_path):
    example = next(block for language, block in FENCED.findall((DOCS / page).read_text()) if language == "toml")
    (tmp_path / "plant.toml").write_text(example)
    assert read_plant(tmp_path / "plant.toml").tariff.currency == "EUR"


def test_every_kind_of_finding_has_a_plot_and_every_notice_a_row():
    page = (DOCS / "findings.md").read_text()
    assert [kind for kind in Kind if f"(images/findings/{kind}.png)" not in page] == []
    assert [kind for kind in NoticeKind if f"`{kind}`" not in page] == []


def test_the_tutorial_shows_what_its_commands_print(tmp_path):
    """Figures may move a little between machines, so only words are compared. docs/scripts/tutorial.py renews both."""
    page = tutorial.PAGE.read_text()
    shown, printed = (re.findall(r"[A-Za-z]+", text) for text in (page, tutorial.with_real_output(page, tmp_path)))
    assert shown == printed, "run `python docs/scripts/tutorial.py`, and read the page again"
