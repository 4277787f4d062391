import csv
import io
import json
from datetime import UTC, date, datetime

import pytest
from pytest import approx

from pvsentry.model.errors import InputError
from pvsentry.model.plant import Plant
from pvsentry.pipeline.account.dust.hindsight import in_hindsight
from pvsentry.pipeline.strings.analysis import analyze
from pvsentry.service.notify.notifier import Notifier
from pvsentry.service.notify.settings import NotifySettings
from tests.support.dusty import Field, during
from tests.support.mail import OPS, configure, flush, text_of
from tests.support.plants import ingest, rows

OWNER = "owner@example.com"


@pytest.fixture
def plant(postgres):
    """From the 21st of June to the 1st of July, with dust, and a string that is open from the 25th to the 27th."""
    configure(postgres, timezone="UTC", tariff={"price_per_kwh": 0.1, "currency": "EUR"}, mail={"monthly_to": OWNER})
    field = Field(11, limit=0.9).gather_dust(0.004)
    field.health[4:6, 1, :, 1] = field.health[6, 1, during(0, 12), 1] = 0
    ingest(postgres, field.readings(date(2025, 6, 21)))
    return field


def test_the_owner_gets_the_month_once_and_the_daily_mail_weighs_washing_the_plant(plant, postgres, mailbox):
    notify = NotifySettings.parse(smtp_url=mailbox.url(), mail_to=OPS)
    for now in (datetime(2025, 6, 29, 23), datetime(2025, 6, 30, 23), datetime(2025, 7, 1, 23)):
        while Notifier(postgres, notify).write_reports(now.replace(tzinfo=UTC), warm=True):
            pass
    flush(postgres, notify)

    assert [envelope.rcpt_tos for envelope in mailbox.envelopes] == [[OPS], [OPS], [OWNER], [OPS]]
    daily, monthly = mailbox.mails[1:3]
    assert "of the whole plant's light" in text_of(daily)
    assert monthly["Subject"].startswith("default, June 2025: ")
    assert "B input 2: open string on 3 days" in text_of(monthly)
    page, table = (part.get_payload(decode=True).decode("utf-8-sig") for part in monthly.iter_attachments())
    assert "Where the energy went" in page
    assert [float(row["produced_kwh"]) for row in csv.DictReader(io.StringIO(table))] == approx(
        plant.kwh()[:10], rel=0.005
    )


def test_the_day_the_month_and_the_rows_for_grafana_all_show_the_dust_that_later_days_revised(plant, postgres, command):
    stored = {day.report.date: day.report.account for day in analyze(plant.readings(date(2025, 6, 21)), Plant())}
    third = date(2025, 6, 23)
    revised = in_hindsight(stored)[third].soiling_ratio
    assert revised < stored[third].soiling_ratio - 0.002

    day = json.loads(command("report", "--date", third, "--json").stdout)["days"][0]
    of_month = json.loads(command("report", "--month", "2025-06", "--json").stdout)["days"][2]
    assert day["account"]["soiling_ratio"] == of_month["account"]["soiling_ratio"] == approx(revised, abs=1e-5)
    ((own, for_grafana),) = rows(postgres, "SELECT soiling_ratio, revised FROM day_accounts WHERE day = '2025-06-23'")
    assert (own, for_grafana["soiling_ratio"]) == approx((stored[third].soiling_ratio, revised))


def test_the_command_adds_the_month_up_with_its_repairs(plant, command, mailbox, tmp_path):
    note = "<b>Fuse</b> replaced"
    assert "Confirmed on 27 Jun" in command("jobs", "done", 1, "--note", note, "--at", "2025-06-27 12:00").stdout
    options = ("--month", "2025-06", "--json", "--out", tmp_path, "--email", OWNER)
    month = json.loads(command("report", *options, smtp=mailbox.url()).stdout)

    account = month["account"]
    assert account["expected_kwh"] == approx(plant.expected_kwh[:10].sum(), rel=0.015)
    assert account["expected_kwh"] - sum(account["lost_kwh"].values()) == approx(plant.kwh()[:10].sum(), rel=0.002)
    assert [(fault["subjects"], fault["state"]) for fault in month["faults"]] == [
        ([{"device": "B", "input": "2"}], "repaired")
    ]
    assert month["median_hours_to_repair"] == approx(53.5, abs=1)
    (repair,) = json.loads(command("jobs", "repairs", "--json").stdout)["repairs"]
    assert month["won_back_kwh"] == approx(repair["won_back_kwh"] * 3.5 / 4.5, rel=0.03)
    assert "&lt;b&gt;Fuse&lt;/b&gt; replaced" in (tmp_path / "report-2025-06.html").read_text()
    assert len(mailbox.envelopes) == 1
    assert "Clipping" in command("report", "--month", "2025-07").stdout
    assert "Wash the modules" in command("jobs", "list").stdout
    assert "taken back" in command("jobs", "undo", 1).stdout
    with pytest.raises(InputError, match="alarm 1 cannot be accepted as the new normal: it has cleared"):
        command("alarms", "accept", 1)
    for month, problem in (("2025-13", "write it as 2025-04"), ("2025-01", "run from 2025-06 to 2025-07")):
        with pytest.raises(InputError, match=problem):
            command("report", "--month", month)
