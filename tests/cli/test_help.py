import pytest
import typer
from typer.testing import CliRunner

from pvsentry.cli.app import build_app
from pvsentry.cli.help import SECTIONS


def test_every_command_has_a_section_and_the_demo_comes_first():
    app = build_app()
    assert sorted(name for names in SECTIONS.values() for name in names) == sorted(typer.main.get_command(app).commands)
    shown = CliRunner().invoke(app, ["--help"]).output
    assert shown.index("Try it") < shown.rindex(" demo ") < shown.index(" ingest ") < shown.index(" worker ")


@pytest.mark.parametrize(
    ("command", "words"), [("serve", "PVSENTRY_REQUESTS_PER_MINUTE"), ("jobs", "results and the energy won back.")]
)
def test_nothing_is_cut_off_in_80_columns_and_no_flag_seems_to_take_a_value(command, words):
    shown = CliRunner().invoke(build_app(command), [command, "--help"], env={"COLUMNS": "80"}).output
    assert words in " ".join(shown.split())
    assert "bool" not in shown
