"""The pages and their forms, and the API beside them."""

import csv
import io
from dataclasses import replace
from datetime import UTC, date, datetime

import pytest

from pvsentry.model.plant import Plant, Tariff
from pvsentry.reports.wording import printable
from pvsentry.service.scheduling.scheduler import AnalysisScheduler
from pvsentry.service.settings import configure_plant
from tests.support.plants import JUNE_2, ingest, rows, stored_days, sunny_day, write_csv
from tests.web.browsing import API, PLANT, Page, alarms, read, submit

JUNE_3 = date(2025, 6, 3)
ODD_NAMES = [
    '<script>alert("x")</script><img src=x>',
    "two\r\nlines\nand/a?slash#&=%20",
    "O'Neil\"; DROP TABLE alarms; --",
    '=HYPERLINK("x")',
]


def table(response):
    return list(csv.DictReader(io.StringIO(response.raise_for_status().content.decode("utf-8-sig"), newline="")))


def crawl(client):
    """Every page that links lead to, by its address."""
    pages, waiting = {}, ["/"]
    while waiting:
        if (url := waiting.pop()) not in pages:
            pages[url] = page = read(client, url)
            links = (link.partition("#")[0] for link in page.values("a", "href") + page.values("iframe", "src"))
            # Of each device's healthy inputs, one will do.
            waiting += [u for u in links if u.startswith("/") and not any(f"input={n}&" in u for n in "245678")]
    return pages


def test_the_plant_page_says_what_broke_what_it_costs_and_what_to_do(client, postgres, dead_string):
    with postgres.connection() as connection:
        configure_plant(connection, "default", Plant(tariff=Tariff(price_per_kwh=0.5, currency="EUR")))
    lost = stored_days(postgres)[0]["findings"][0]["loss_kwh"]

    text = read(client, "/plants/1").text

    for words in (
        "1 fault needs a visit today",
        "A input 3",
        "Open string",
        "Send an electrician",
        f"{lost / 2:.2f} EUR",
    ):
        assert words in text
    assert "This is how it stood on Mon 2 Jun 2025" in text


def test_the_first_rows_of_a_night_do_not_hide_the_day_before(client, postgres, dead_string):
    night = sunny_day(JUNE_3)
    start = night.devices[0].times[0]
    ingest(postgres, night.between(start, start + 1))

    assert "Lost on 2 Jun" in read(client, "/plants/1").text


def test_a_day_on_which_nothing_was_judged_is_not_shown_as_one_without_loss(client, postgres):
    night = sunny_day()
    start = night.devices[0].times[0]
    ingest(postgres, night.between(start, start + 1))

    for url, words in (("/", "not judged on 2 Jun"), ("/plants/1", "That is no sign of health")):
        text = read(client, url).text
        assert (words in text, "0 kWh" in text) == (True, False)


def test_a_plant_without_days_and_a_server_without_plants_have_pages(client, postgres):
    assert "No plant yet" in read(client, "/").text
    with postgres.connection() as connection:
        configure_plant(connection, "Empty", None)

    assert "No day has been analysed yet" in read(client, "/plants/1").text
    assert "No alarm is open" in read(client, "/plants/1/alarms").text
    assert "No alarm is open" in read(client, "/plants/1/place").text
    assert table(client.get("/plants/1/alarms.csv")) == []
    for url in ("/plants/2", "/plants/1/mail", "/plants/1/place?device=A", "/alarms/1", "/uploads/1", "/nowhere"):
        missing = client.get(url, headers={"Accept": "text/html"})
        assert (missing.status_code, "Not found" in Page(missing).text) == (404, True), url


def test_alarms_are_filtered_alike_on_the_page_in_the_work_list_and_in_the_api(client, postgres):
    ingest(postgres, sunny_day(dead=[("A", "1"), ("B", "2"), ("C", "3"), ("C", "4")], dead_from=10))
    ingest(postgres, sunny_day(JUNE_3, dead=[("A", "1"), ("B", "2"), ("C", "3")]))
    ids = {alarm["input"]: alarm["id"] for alarm in alarms(client, state="all")}
    submit(client, "/plants/1/alarms", ids=[ids["1"], ids["4"], 999])
    submit(client, f"/alarms/{ids['2']}/snooze", days=7)

    for query, inputs in [
        ({}, "123"),
        ({"state": "attention"}, "3"),
        ({"state": "acknowledged"}, "1"),
        ({"state": "snoozed"}, "2"),
        ({"state": "cleared"}, "4"),
        ({"state": "all", "search": "c INPUT"}, "34"),
        ({"kind": "open_string", "severity": "critical"}, "123"),
        ({"kind": "soiling"}, ""),
        ({"search": "%"}, ""),
    ]:
        links = read(client, "/plants/1/alarms", **query).values("a", "href")
        assert sorted(link.partition("input=")[2][0] for link in links if "input=" in link) == list(inputs), query
        assert sorted(row["input"] for row in table(client.get("/plants/1/alarms.csv", params=query))) == list(inputs)
        assert sorted(alarm["input"] for alarm in alarms(client, **query)) == list(inputs)
    snoozed_for = datetime.fromisoformat(alarms(client, state="snoozed")[0]["snoozed_until"]) - datetime.now(UTC)
    assert round(snoozed_for.total_seconds() / 86_400) == 7
    assert "2 alarms are acknowledged or snoozed" in read(client, "/plants/1").text
    submit(client, f"/alarms/{ids['1']}/resume")
    assert len(alarms(client, state="attention")) == 2
    assert "cleared on 2025-06-03" in Page(submit(client, f"/alarms/{ids['4']}/acknowledge")).text


def test_odd_names_stay_text_in_pages_sql_and_csv(client, postgres):
    readings = sunny_day(devices="ABCD", dead=[(device, "3") for device in "ABCD"], dead_from=10)
    devices = (replace(log, device=name) for log, name in zip(readings.devices, ODD_NAMES, strict=True))
    ingest(postgres, replace(readings, devices=tuple(devices)))
    with postgres.connection() as connection:
        connection.execute("UPDATE plants SET name = %s", [ODD_NAMES[0]])

    pages = crawl(client)

    for url, page in pages.items():
        if ".csv" not in url:
            assert "script" not in dict(page.tags), url
            assert "x" not in page.values("img", "src"), url
    for name in ODD_NAMES:
        for url in ("/plants/1", "/plants/1/alarms", "/plants/1/mail.html?day=2025-06-02"):
            assert f"{printable(name)} input 3" in pages[url].text, url
        [alarm] = alarms(client, search=printable(name))
        assert alarm["device"] == name
        [unused] = [url for url in read(client, f"/alarms/{alarm['id']}").values("form", "action") if "unused" in url]
        assert "Marked as unused by operator" in Page(submit(client, unused)).text
        assert rows(postgres, "SELECT device FROM unused_inputs") == [(name,)]
        submit(client, unused.replace("/unused", "/used"))
    listed = {row["device"] for row in table(client.get("/plants/1/alarms.csv"))}
    assert listed == {*ODD_NAMES[:3], f"'{ODD_NAMES[3]}"}
    assert "default-src 'none'" in client.get("/plants/1").headers["content-security-policy"]


def test_an_input_without_a_finding_is_drawn_from_its_readings(client, dead_string):
    dead, well = (client.get(f"{PLANT}/place", params={"device": "A", "input": name}).json() for name in "34")

    assert [(day["judged"], day["kind"]) for day in dead["history"] + well["history"]] == [
        (True, "open_string"),
        (True, None),
    ]
    assert (dead["trace"]["measured"][-30], well["alarms"]) == (0, [])
    assert max(well["trace"]["measured"]) == pytest.approx(9, abs=0.2)
    assert "This input" in read(client, "/plants/1/place", device="A", input="4").text


def test_an_upload_is_stored_and_shows_its_findings_once_analysed(client, postgres, tmp_path):
    export = write_csv(tmp_path / "day.csv", sunny_day(dead=[("B", "5")], dead_from=10)).read_bytes()
    files = [("files", ("../../day.csv", export + b"\nnot a row")), ("files", ("plant.toml", b'name = "Roof"'))]

    waiting = submit(client, "/uploads", files, timezone="Europe/Madrid")
    assert "being analysed" in Page(waiting).text
    assert client.get(f"{API}/uploads/1").json()["analysed"] is False
    list(AnalysisScheduler(postgres, None).settle(1))

    text = read(client, waiting.url).text
    for words in ("Roof", "1 fault on these days", "B input 5", "day.csv", "1 bad row"):
        assert words in text
    assert "pvsentry-upload" not in text
    assert [(plant["name"], plant["timezone"]) for plant in client.get(f"{API}/plants").json()] == [
        ("Roof", "Europe/Madrid")
    ]
    assert client.get(f"{PLANT}/days/{JUNE_2}").json()["findings"] == stored_days(postgres)[0]["findings"]
    assert client.get(f"{PLANT}/days/{JUNE_2}").json()["account"].keys() == stored_days(postgres)[0]["account"].keys()
    worst = max(client.get(f"{PLANT}/days/{JUNE_2}/map").json(), key=lambda cell: cell["loss_fraction"])
    assert (worst["device"], worst["input"], worst["state"]) == ("B", "5", "judged")


def test_a_refused_upload_names_the_file_and_the_way_out_and_stores_nothing(client, postgres):
    unclear = b"timestamp,device,current_1,current_2\n03/04/2025 10:00,A,5,5\n03/04/2025 10:05,A,5,5\n"
    for files, words in [
        ([("empty.csv", b"")], "empty.csv: the file is empty"),
        ([("april.csv", unclear)], "set date_order"),
        ([("a.csv", unclear), ("a.csv", unclear)], "two files have this name"),
        ([("plant.toml", b"")], "choose one or more exports"),
        ([("a.csv", unclear), ("plant.toml", b"nme = 1")], "plant.toml: nme"),
    ]:
        refusal = client.post(f"{API}/uploads", files=[("files", file) for file in files])
        assert refusal.status_code == 400
        assert words in refusal.json()["detail"]
        assert "pvsentry-upload" not in refusal.text
    assert "Nothing was stored. april.csv" in Page(submit(client, "/uploads", {"files": ("april.csv", unclear)})).text
    assert rows(postgres, "SELECT FROM plants") == []

    stored = client.post(f"{API}/uploads", files={"files": ("april.csv", unclear)}, data={"date_order": "day-first"})
    assert (stored.status_code, stored.json()["first_day"]) == (201, "2025-04-03")
