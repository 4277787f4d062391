"""The operator's round in Chromium, against `pvsentry serve`."""

import json
import os
import re
import shutil

import numpy as np
import pytest

from pvsentry.model.results.advice import ACTIONS
from pvsentry.model.results.findings import Kind
from tests.support.dusty import Field
from tests.support.plants import JUNE_2, ingest, sunny_day, write_csv

pytestmark = pytest.mark.services

PHONE_WIDTH = 360
WAIT_MILLISECONDS = 180_000


@pytest.fixture
def phone():
    from playwright.sync_api import expect, sync_playwright

    chromium = shutil.which("chromium")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    expect.set_options(timeout=WAIT_MILLISECONDS)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(
            viewport={"width": PHONE_WIDTH, "height": 740}
        )
        page.set_default_timeout(WAIT_MILLISECONDS)
        yield page


def test_an_upload_is_corrected_and_acknowledged_and_the_next_report_shows_it(
    phone, launch, postgres_url, pvsentry, tmp_path
):
    from playwright.sync_api import expect

    settings = {"PVSENTRY_DATABASE_URL": postgres_url}
    server, requested = launch("serve", settings, "--max-upload-mb=1"), []
    phone.on("request", lambda request: requested.append(request.url))

    def export(day, dead_from):
        readings = sunny_day(day, dead=[("B", "5")], dead_from=dead_from)
        readings.devices[0].output[:, 1] *= 0.85
        return write_csv(tmp_path / f"{day}.csv", readings)

    def upload(files):
        phone.goto(f"{server.url}/uploads")
        phone.get_by_label("Files").set_input_files(files)
        phone.get_by_role("button", name="Upload and analyse").click()

    def sees(text):
        expect(phone.get_by_text(text).first).to_be_visible()
        assert phone.evaluate("document.documentElement.scrollWidth") == PHONE_WIDTH

    upload({"name": "large.csv", "mimeType": "text/csv", "buffer": b"0" * 8_000_000})
    sees("An upload may hold 1 MB")
    upload(export(JUNE_2, dead_from=10))
    sees("2 faults on these days")
    phone.locator(".alarms a").first.click()
    expect(phone.get_by_role("heading", level=1)).to_have_text("B input 5")
    expect(phone.get_by_role("img", name="B input 5 against its peers")).to_be_visible()
    phone.get_by_label("Cause").select_option(label="Vegetation")
    phone.get_by_role("button", name="Confirm cause").click()
    sees("Cause saved")
    phone.get_by_role("button", name="Acknowledge").click()
    sees("Acknowledged by operator")

    upload(export(JUNE_2.replace(day=3), dead_from=0))
    sees("2 faults on these days")
    phone.get_by_role("link", name="Overview").click()
    sees("1 alarm is acknowledged")
    phone.get_by_role("link", name="Report").click()
    mail = phone.frame_locator("iframe").locator("body")
    expect(mail).to_contain_text("3 Jun 2025")
    expect(mail).to_contain_text("Vegetation")
    expect(mail).to_contain_text("acknowledged by operator", ignore_case=True)
    expect(mail).not_to_contain_text("Open string")
    worst = json.loads(pvsentry("report", "--date=2025-06-03", "--json", env=settings).stdout)["days"][0]["findings"][0]
    assert (worst["device"], worst["input"], worst["kind"]) == ("B", "5", "vegetation")
    assert worst["action"] == ACTIONS[Kind.VEGETATION]

    phone.get_by_role("link", name="Alarms").click()
    phone.get_by_label("A input 2").check()
    phone.get_by_role("button", name="Snooze a week").click()
    sees("Snoozed until")
    assert all(url.startswith((server.url, "data:")) for url in requested)


def test_no_table_is_cut_off_and_no_figure_is_without_its_heading_on_a_phone(phone, console, client, postgres):
    from playwright.sync_api import expect

    plant = Field(12).gather_dust(0.005)
    plant.dust[:, :2] -= np.arange(12)[:, None] * 0.006
    plant.health[10:, 1, :, 1] = 0
    ingest(postgres, plant.readings())
    for address, words in (
        ("/plants/1", "Costs a day"),
        ("/plants/1/alarms", "Lost so far"),
        ("/plants/1/account", "The bars begin at"),
        ("/plants/1/account.html", "A wash wins a day"),
    ):
        phone.goto(console[1] + address)
        expect(phone.get_by_text(words)).to_be_visible(timeout=5000)
        too_wide = "all => all.filter(it => it.scrollWidth > it.clientWidth).map(it => it.innerText)"
        assert phone.locator(".card.flush, nav").evaluate_all(too_wide) == []


def test_one_job_is_marked_done_and_confirmed_and_another_is_reopened(phone, console, client, postgres):
    from playwright.sync_api import expect

    ingest(postgres, sunny_day(dead=[("A", "3"), ("B", "5")], dead_from=10))
    phone.goto(f"{console[1]}/plants/1")
    phone.get_by_role("link", name="Jobs").click()
    mended, missed = (phone.locator("article", has_text=place) for place in ("A input 3", "B input 5"))
    for job, note in ((mended, "Replaced the fuse"), (missed, "Tightened a <b>connector</b>")):
        expect(job).to_contain_text("a day now")
        job.get_by_text("Mark as done").click()
        job.get_by_label("What was done").fill(note)
        job.get_by_label("When").fill("2025-06-02T19:00")
        job.get_by_role("button", name="Save").click()
        expect(job).to_contain_text("Waiting for sun")

    ingest(postgres, sunny_day(JUNE_2.replace(day=3), dead=[("B", "5")]))
    phone.reload()
    expect(mended).to_have_count(0)
    expect(missed).to_contain_text("Reopened: still there on 3 Jun")
    expect(missed).to_contain_text("Tightened a <b>connector</b>")
    expect(phone.get_by_role("row").filter(has_text="Replaced the fuse")).to_contain_text(
        re.compile(r"Confirmed.*4\d\.\d kWh", re.S)
    )
    assert phone.evaluate("document.documentElement.scrollWidth") == PHONE_WIDTH
    phone.get_by_role("link", name="Account").click()
    expect(phone.get_by_text("2 jobs were marked done, and the readings confirm 1")).to_be_visible()
    assert phone.evaluate("document.documentElement.scrollWidth") == PHONE_WIDTH
