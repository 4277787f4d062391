import csv
import json
from datetime import datetime

import pytest

from pvsentry.model.plant import Plant
from pvsentry.model.results.findings import Severity
from pvsentry.model.scans import ScanFault, ScanStatus, ScanVerdict
from pvsentry.reports.scans.page import scans_page
from pvsentry.reports.scans.summary import summarise
from pvsentry.reports.scans.terminal import print_scans
from pvsentry.simulation.scans.strings import Shade, StringState

ODD_NAME = "=<b>[red]x"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, make_scan, healthy, save_scans):
    folder = tmp_path_factory.mktemp("scans")
    shaded = StringState(shades=(Shade(12, 0.4),), soiling=0.25)
    save_scans(
        folder / "scans.csv", [make_scan(name="s1"), make_scan(shaded, name=ODD_NAME), make_scan(light=5, name="s3")]
    )
    save_scans(folder / "healthy.csv", healthy)
    return folder


def test_json_csv_and_page_tell_the_same(pvsentry, folder, tmp_path):
    done = pvsentry("diagnose", folder / "scans.csv", "--baseline", folder / "healthy.csv", "--json", "--out", tmp_path)
    document = json.loads(done.stdout)
    well, faulty, dark = document["scans"]
    assert (done.returncode, document["schema"]) == (0, 1)
    assert (well["status"], well["passed_edge_filter"], dark["status"], dark["pmp"]) == (
        "normal",
        True,
        "unusable",
        None,
    )
    assert (faulty["scan"], faulty["faults"]) == (ODD_NAME, ["shading", "soiling"])
    assert {
        "device",
        "input",
        "confidence",
        "similarity",
        "isc",
        "voc",
        "imp",
        "vmp",
        "pmp_stc",
        "loss_fraction",
    } < set(faulty)

    with (tmp_path / "scans.csv").open(encoding="utf-8-sig") as file:
        row = list(csv.DictReader(file))[1]
    assert (row["scan"], row["faults"], float(row["pmp"])) == (f"'{ODD_NAME}", "shading+soiling", faulty["pmp"])
    assert faulty["second_opinions"]["maxvit"] == faulty["faults"]
    assert "maxvit: shading+soiling" in row["second_opinions"]
    page = (tmp_path / "scans.html").read_text(encoding="utf-8")
    assert page.count('<figure class="chart">') == 1
    assert "Expected" in page
    assert ODD_NAME not in page
    assert "=&lt;b&gt;[red]x" in page
    assert 'src="http' not in page


def test_a_saved_baseline_and_a_taught_fault_reach_the_table(pvsentry, folder, tmp_path):
    saved, data = tmp_path / "baseline.json", ("--data-dir", tmp_path)
    assert "30 of 30 scans" in pvsentry("train", "scan-baseline", folder / "healthy.csv", "--out", saved).stdout
    teach = ("train", "scan-fault", "moss", folder / "scans.csv", "--baseline", saved, *data)
    assert "pick one with --scan" in pvsentry(*teach).stderr
    assert pvsentry(*teach, "--scan", ODD_NAME, "--action", "Scrape it off.").returncode == 0
    table = pvsentry("diagnose", folder / "scans.csv", "--baseline", saved, "--method", "siamese", *data).stdout
    assert "3 scans: 1 normal, 1 faulty, 1 unusable" in table
    assert all(text in table for text in (ODD_NAME, "Moss", "Scrape"))


@pytest.mark.parametrize(("flag", "value"), [("--method", "oracle"), ("--baseline", "absent.csv")])
def test_bad_input_is_one_message(pvsentry, folder, flag, value):
    done = pvsentry("diagnose", folder / "scans.csv", "--json", flag, value)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert value in done.stderr


def test_reports_show_a_verdict_that_most_other_methods_dispute(make_scan, capsys):
    def normal(name, **seconds):
        return ScanVerdict(scan=name, status=ScanStatus.NORMAL, method="xgboost", second_opinions=seconds)

    shade = (ScanFault.SHADING,)
    verdicts = [normal("calm", siamese=(), sselm=shade, maxvit=()), normal("odd", siamese=shade, maxvit=shade)]
    table = scans_page([make_scan()] * 2, verdicts, Plant()).split("Where the methods disagree")[1]
    assert ("<td>odd</td>" in table, "<td>calm</td>" in table, table.count(">shading</td>")) == (True, False, 2)
    print_scans(verdicts, Plant())
    assert "most other methods see a fault: odd." in capsys.readouterr().out


def test_an_input_is_listed_once_and_not_after_it_cleared():
    def verdict(name, day, severity=None):
        status, faults = (ScanStatus.FAULT, (ScanFault.SHADING,)) if severity else (ScanStatus.NORMAL, ())
        return ScanVerdict(
            scan="s",
            device="A",
            input=name,
            timestamp=datetime(2025, 6, day),
            status=status,
            faults=faults,
            severity=severity,
        )

    minor, major = Severity.MINOR, Severity.MAJOR
    summary = summarise(
        [
            verdict("1", 2, minor),
            verdict("1", 1, major),
            verdict("2", 2),
            verdict("2", 1, major),
            verdict("3", 1, major),
        ]
    )
    assert [(case.verdict.input, case.seen) for case in summary.open] == [("3", "1 of 1"), ("1", "2 of 2")]
    assert [case.verdict.input for case in summary.cleared] == ["2"]
