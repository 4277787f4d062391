import re
import subprocess
import sys
from pathlib import Path

import pytest

from pvsentry.cli.reading_options import load_plant
from pvsentry.model.errors import InputError
from pvsentry.model.plant import Plant
from pvsentry.readers.plant_file import read_plant

PLANT = 'name = "Süd"\ntimezone = "Europe/Berlin"\n[devices."INV 1"]\nunused = [3]\n[files]\ndecimal = ","\n'


def test_no_file_states_nothing():
    assert read_plant(None) == Plant()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(write, encoding):
    plant = read_plant(write(PLANT.replace("\n", "\r\n"), "plant.toml", encoding))
    assert (plant.name, str(plant.timezone), plant.devices["INV 1"].unused) == ("Süd", "Europe/Berlin", ("3",))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('[mail]\nto = ["ops@example.com", "ana"]', "mail.to: 'ana' is no mail address"),
        ("[mail]\nwait_until = 7", "mail.wait_until: should be a time on the plant's clock"),
        ('timzone = "UTC"', "timzone: unknown key; did you mean timezone?"),
        ("[devices.A.inputs.3]\nstring = 2", "devices.A.inputs.3.string: unknown key; did you mean strings?"),
        ("[files.columns]\ncurent = 'x'", "files.columns.curent: unknown key; did you mean current?"),
        ("isc = 9", "isc: unknown key here; it belongs under [module]"),
        ("[module]\nmodules_per_string = 16", "it belongs at the top of the file"),
        ('timezone = "Madrid"', "did you mean Europe/Madrid?"),
        ('timezone = "../x"', "is no known time zone"),
        ("modules_per_string = 0", 'modules_per_string: should be greater than or equal to 1, not "0"'),
        ("[module]\nisc = 8\nimp = 9", "module: imp (9 A) cannot be above isc (8 A)"),
        ("[module]\nbeta_voc = -125", "beta_voc is in %/K"),
        ('[modules.a]\n[devices.A]\nmodule = "b"', 'devices.A.module: "b" is not under [modules], which has a'),
        ("[devices.A]\nunused = [1]\nwired = [1]", "input 1 is listed as both unused and wired"),
        ("[devices.A]\nunused = 1", "devices.A.unused: should be a list"),
        ("[location]\nlatitude = 5", "location.longitude: is missing"),
        ("format = 2", "reads format 1"),
        ('[files]\nencoding = "hex"', "is no known encoding"),
        ('[files.columns]\ncurrent = "{inverter}_{input}"', "may hold {device} and {input}"),
        ("[module]\nisc = 9,12\n", 'line 2: "isc = 9,12" is not valid TOML'),
        ("name = Site A\n", "put text in quotes"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_cause(write, content, message):
    with pytest.raises(InputError, match=rf"plant\.toml.*{re.escape(message)}"):
        read_plant(write(content, "plant.toml"))


def test_a_code_page_that_cannot_be_told_is_refused_without_an_option_that_would_not_help(write):
    with pytest.raises(InputError, match=r"save it as UTF-8$"):
        read_plant(write('name = "Солнечная"', "plant.toml", "cp1251"))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"plant\.toml: no such file"):
        read_plant(tmp_path / "plant.toml")


def test_flags_overrule_the_file_and_leave_the_rest(write):
    plant = load_plant(write(PLANT, "plant.toml"), timezone="Asia/Tokyo", date_order="DMY")
    assert (str(plant.timezone), plant.files.date_order, plant.files.decimal) == ("Asia/Tokyo", "day-first", ",")


@pytest.mark.parametrize("flag", ["date_order", "encoding", "decimal", "timezone"])
def test_a_bad_flag_is_named(flag):
    with pytest.raises(InputError, match=f'^--{flag.replace("_", "-")}: .*"nonsense"'):
        load_plant(None, **{flag: "nonsense"})


def test_the_options_import_nothing_heavy():
    code = "import sys, pvsentry.cli.reading_options; print({'polars', 'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("page", ["plant-file.md", "files.md", "mail.md"])
def test_the_examples_in_the_docs_are_valid(write, page):
    text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    examples = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    assert examples
    assert all(read_plant(write(example, "plant.toml")) != Plant() for example in examples)
