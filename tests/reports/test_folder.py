import re
from dataclasses import replace
from html.parser import HTMLParser
from zoneinfo import ZoneInfo

import pytest

from pvsentry.model.errors import InputError
from pvsentry.model.plant import Plant, Tariff
from pvsentry.model.results.evidence import InputState
from pvsentry.model.results.findings import Kind, Notice, NoticeKind, Severity
from pvsentry.model.sources import Source
from pvsentry.reports.folder import write_report


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.source, self.elements, self._words = path.read_text(encoding="utf-8"), [], []
        self.feed(self.source)
        self.text = " ".join("".join(self._words).split())

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag != "style":
            self._words.append(data)

    def values(self, attribute):
        return [attributes[attribute] for _, attributes in self.elements if attribute in attributes]

    def count(self, tag):
        return sum(name == tag for name, _ in self.elements)


@pytest.fixture
def page(tmp_path):
    return lambda days, plant=None, **more: Page(write_report(tmp_path / "out", days, plant or Plant(), **more))


def test_the_report_leads_with_what_to_do_and_explains_each_finding(page, tmp_path, finding, report, result):
    day = result(report(1, [finding(), finding(input="3", severity=Severity.MAJOR, loss_kwh=7.9)]))

    written = page([day], Plant(name="Site A", tariff=Tariff(price_per_kwh=0.1, currency="EUR")))

    summary, _, findings = written.text.partition("Most urgent first")
    assert "1 fault needs a visit today. Plan one for 1 more." in summary
    assert "60.0 kWh6.00 EUR" in summary
    for fact in ("07:05 to 16:50", "52.1 kWh (5.21 EUR), 98 %", "No current while its peers", "Check the fuse."):
        assert fact in findings
    assert written.count("figure") == 2
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["findings.csv", "report.html"]


def test_it_needs_no_script_or_network_and_every_link_leads_somewhere(page, finding, report, result):
    days = [result(report(1, [finding(input="1")])), result(report(2, [finding(), finding(input=None)]))]

    written = page(days, sources=[Source(path="a.csv", layout="ours", rows=1, bad_rows=1)])

    links = {link for link in written.values("href") if not link.startswith("data:")}
    assert {"#finding-1", "#finding-2", "#earlier", "#files"} <= links <= {f"#{name}" for name in written.values("id")}
    assert not written.count("script")
    assert not written.values("src")
    assert not re.search(r"@import|url\(", written.source)


def test_the_map_tells_no_data_from_unused_and_links_to_the_finding(page, finding, report, result):
    day = result(report(1, [finding()]))
    day.scores.state[2:] = InputState.UNUSED, InputState.NO_DATA
    day.scores.loss_fraction[0] = -0.02

    cells = [(each["title"], each.get("href")) for _, each in page([day]).elements if "nput " in each.get("title", "")]

    assert cells == [
        ("Input 1: +2 %", None),
        ("INV-1 input 2: critical, open string, -98 %", "#finding-1"),
        ("Input 3: unused", None),
        ("Input 4: no data", None),
    ]


def test_a_fault_of_many_days_is_one_entry_with_its_history(page, finding, report, result):
    written = page([result(report(number, [finding()] if number > 1 else [])) for number in range(1, 5)])

    assert written.count("figure") == 1
    assert "Found on 3 of 4 days, first on 2 Apr: 156 kWh in all." in written.text
    assert "1 Apr: no finding" in written.values("title")


@pytest.mark.parametrize("name", ["2", None])
@pytest.mark.parametrize(
    ("state", "verdict"),
    [
        (InputState.JUDGED, "1 serious fault has ended"),
        (InputState.NO_DATA, "1 fault needs a visit today"),
        (InputState.NOT_JUDGED, "may still be there"),
    ],
)
def test_a_fault_is_over_only_once_its_place_was_judged_again(page, finding, report, result, name, state, verdict):
    written = page([result(report(1, [finding(input=name)])), result(report(2), state=state)])

    assert verdict in written.text
    assert ("No findings on 2 Apr" in written.text) == (state == InputState.JUDGED)


@pytest.mark.parametrize(("clear_days", "is_open"), [(1, True), (2, True), (3, False)])
def test_lasting_shade_stays_on_the_list_through_a_short_dull_spell(page, finding, report, result, clear_days, is_open):
    shade = finding(severity=Severity.MAJOR, kind=Kind.FIXED_SHADING)
    days = [result(report(number, [shade] if number <= 5 else [])) for number in range(1, 6 + clear_days)]

    assert ("Plan a visit for 1 fault. That includes 1 from earlier days" in page(days).text) == is_open


def test_a_devices_finding_shades_its_inputs_and_leads_from_them(page, finding, report, result):
    day = result(report(1, [finding(input=None, kind=Kind.DEVICE_OUTAGE, loss_fraction=0.4)]))
    day.scores.state[1:] = InputState.NOT_JUDGED, InputState.UNUSED, InputState.UNUSED

    cells = [(each["title"], each.get("href")) for _, each in page([day]).elements if "Input " in each.get("title", "")]

    assert cells == [(f"Input {name}: critical, device outage, -40 %", "#finding-1") for name in "12"]


def test_a_day_on_which_nothing_was_judged_is_not_called_healthy(page, report, result):
    assert "No input could be judged" in page([result(report(), state=InputState.NOT_JUDGED)]).text


def test_a_finding_needs_no_trace_voltage_or_device(page, finding, report, result):
    day = result(report(1, [finding(None, None, kind=Kind.DEVICE_OUTAGE, loss_kwh=None)], energy_kwh=None))

    written = page([replace(day, traces={})])

    assert "Whole plant" in written.text
    assert "80.0 Ah, 98 %" in written.text
    assert not written.count("figure")


def test_no_day_at_all_is_said_so(page):
    assert "no day to analyse" in page([]).text


def test_plots_are_on_the_plants_clock(page, finding, report, result):
    written = page([result(report(1, [finding()]))], zone=ZoneInfo("America/Phoenix"))

    assert re.findall(r">(\d\d:00)</text>", written.source) == ["00:00", "02:00", "04:00", "06:00", "08:00", "10:00"]


def test_what_was_stated_is_told_from_what_was_inferred(page, report, result):
    unused = Notice(device="INV-1", input="4", kind=NoticeKind.UNUSED_INPUT, message="Unused.")

    text = page([result(report(notices=[unused]))], Plant(timezone="Europe/Madrid")).text

    assert "Time zone stated" in text
    assert "Wired inputs inferredLeft out as unused: 1 input." in text


def test_names_stay_text(page, finding, report, result):
    name = "\"'><blink onclick=x>\udcff"
    notice = Notice(device=name, input=name, kind=NoticeKind.DATA_GAP, message=name)
    findings = [finding(name, name, evidence=name, action=name), finding(name, None)]
    days = [result(report(number, findings, [notice]), devices=[name], inputs=[name]) for number in (1, 2)]
    plant = Plant(name=name[:-1], tariff=Tariff(price_per_kwh=1, currency=name[:-1]))

    written = page(days, plant, sources=[Source(path=name, layout=name, rows=1, notes=(name,))])

    assert not written.count("blink")
    assert not written.values("onclick")
    assert "\"'><blink onclick=x>" in written.text


def test_a_month_of_a_large_plant_whose_faults_keep_changing_stays_a_few_megabytes(tmp_path, finding, report, result):
    devices, inputs = [f"CB-{number:03}" for number in range(547)], [str(number) for number in range(1, 16)]
    days = [
        result(
            report(day, [finding(device, inputs[day % 15]) for device in devices[day * 13 :][:150]]), devices, inputs
        )
        for day in range(1, 31)
    ]

    path = write_report(tmp_path, days, Plant())

    assert path.stat().st_size < 4_000_000
    assert 'id="finding-150"' in path.read_text(encoding="utf-8")
    assert "They are in findings.csv" in path.read_text(encoding="utf-8")
    assert len((tmp_path / "findings.csv").read_bytes().splitlines()) == 1 + 30 * 150


@pytest.mark.parametrize(("folder", "cause"), [("file", "is a file"), ("file/below", "cannot write there")])
def test_a_folder_that_cannot_be_made_is_refused_by_name(tmp_path, folder, cause):
    (tmp_path / "file").write_text("mine")

    with pytest.raises(InputError, match=f"{folder}: .*{cause}"):
        write_report(tmp_path / folder, [], Plant())

    assert (tmp_path / "file").read_text() == "mine"


def test_a_file_that_cannot_be_replaced_is_refused_by_name_and_leaves_no_litter(tmp_path):
    (tmp_path / "report.html").mkdir()

    with pytest.raises(InputError, match=r"report\.html: cannot be written"):
        write_report(tmp_path, [], Plant())

    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_a_group_is_one_job_with_one_plot(page, finding, report, result):
    row = [finding(input=name, kind=Kind.TRACKER_FAULT, loss_kwh=10, group="row 1") for name in "123"]

    written = page([result(report(1, row))])

    assert "1 fault needs a visit today" in written.text
    assert "Tracker fault: INV-1 inputs 1-3" in written.text
    assert "30.0 kWh, 98 % of their expected output" in written.text
    assert written.count("figure") == 1


def test_each_cause_counts_its_own_days_and_loss(page, finding, report, result):
    shade, weeds = (finding(kind=kind, loss_kwh=7) for kind in (Kind.FIXED_SHADING, Kind.VEGETATION))
    days = [weeds, shade, finding(loss_kwh=75), shade]

    text = page([result(report(number, [each])) for number, each in enumerate(days, 1)]).text

    assert "Found on 2 of 4 days, first on 2 Apr: 14.0 kWh in all. Vegetation on 1 other day: 7.0 kWh." in text
    assert "89.0 kWh" not in text


def test_the_page_says_first_what_was_not_judged(page, report, result):
    notice = Notice(device="INV-1", input="2", kind=NoticeKind.NOT_JUDGED, message="It has no peer.")

    text = page([result(report(1, notices=[notice]))]).text

    assert "Not judged. INV-1 input 2: It has no peer. Not everything could be judged." in text
    assert "No findings" not in text


def test_faults_of_one_cause_with_different_steps_each_get_theirs_at_the_top(page, finding, report, result):
    written = page([result(report(1, [finding(), finding(input="4", action="Clamp each string.")]))])

    summary = written.text.partition("Most urgent first")[0]
    assert "INV-1 input 2: Check the fuse. INV-1 input 4: Clamp each string." in summary
