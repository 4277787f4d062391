"""The daily report and the alert as emails."""

import io
import re
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from email import message_from_bytes, policy
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread

from pvsentry.model.alarms import Alarm, Fault, Subject
from pvsentry.model.plant import Tariff
from pvsentry.model.results.evidence import Trace
from pvsentry.model.results.findings import DayReport, Finding, Kind, Notice, NoticeKind, Severity
from pvsentry.model.transport.addresses import mail_addresses
from pvsentry.reports.findings.cases import Loss
from pvsentry.reports.mail.alerts import alert_email, alert_text
from pvsentry.reports.mail.cleaning import SoiledInput, weigh_cleaning
from pvsentry.reports.mail.daily import daily_email
from pvsentry.reports.mail.day_summary import Coverage, DaySummary, ListedAlarm, News, PlantHeading
from pvsentry.reports.mail.message import Email
from tests.support.mail import OPS, text_of, work_list_of

DAY, NOON = date(2025, 6, 2), datetime(2025, 6, 2, 12, tzinfo=UTC)
TARIFF = Tariff(price_per_kwh=0.1, currency="EUR", cleaning_cost_per_string=3)
SITE = PlantHeading(1, "Site A", UTC, TARIFF, "https://pv.example.com")
HOSTILE = [
    '<img src="cid:losses" onerror=alert(1)><script>',
    "INV\r\nBcc: thief@example.com\r\n\r\n.\r\n",
    "=?utf-8?q?=0D=0ABcc:_thief@example.com?=",
    "=HYPERLINK(\"x\",'y'); DROP TABLE alarms; --",
    "{{ 7 * 7 }} $x^$ 逆变器 \u202e\x85",
]


def item(device="A", name="1", kind=Kind.OPEN_STRING, severity=Severity.CRITICAL, news=News.NEW, kwh=20.0, **more):
    shared = {"kind": kind, "severity": severity, "confidence": 0.9, "loss_kwh": kwh, "loss_ah": 30.0}
    shared |= {"evidence": f"Seen on {device}.", "action": "Go and look."}
    fault = Fault(
        **shared,
        peak_severity=severity,
        first_day=DAY,
        last_day=DAY,
        cleared_on=more.pop("cleared_on", None),
        started_at=NOON,
        seen_at=NOON,
        days=1,
        reopenings=0,
    )
    finding = Finding(**shared, device=device, input=name, lai=1, loss_fraction=1, start=NOON, end=NOON, ongoing=True)
    return ListedAlarm(Alarm(id=7, subject=Subject(device, name), fault=fault, **more), news, finding)


def summary(*items, site=SITE, notices=(), **more):
    findings = tuple(each.finding for each in items)
    report = DayReport(
        date=DAY, inputs_analyzed=24, threshold=0.2, coverage=0.97, energy_kwh=980, findings=findings, notices=notices
    )
    fields = {"report": report, "losses": {DAY: Loss.of(findings)}, "items": items}
    return DaySummary(
        site=site, day=DAY, coverage=Coverage(devices=3, devices_heard=3, inputs_judged=24), **fields | more
    )


def received(email):
    raw = email.as_mime("pv@example.com", [OPS])
    assert raw.isascii()
    assert max(map(len, raw.split(b"\r\n"))) <= 998
    return message_from_bytes(raw, policy=policy.default)


def markup_of(html):
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, sorted(name for name, _ in attributes)))
    parser.feed(html)
    return tags


def test_a_report_has_text_html_with_its_charts_and_a_work_list_and_leads_with_what_is_new():
    level = np.linspace(1, 9, 40, dtype=np.float32)
    times = np.datetime64("2025-06-02T08:00:00") + np.arange(40) * np.timedelta64(10, "m")
    trace = Trace(times, level * 0, level * np.nan, level, level * 0.9, level * 1.1, "A")
    items = (item("Old", news=None), item("Fresh"), item("Mended", news=None, cleared_on=DAY))
    losses = {DAY - timedelta(days=2): Loss(5, 0), DAY - timedelta(days=1): None, DAY: Loss(60, 0)}
    mail = received(daily_email(summary(*items, traces={Subject("Fresh", "1"): trace}, losses=losses)))
    assert [part.get_content_type() for part in mail.walk()] == [
        *("multipart/mixed", "multipart/alternative", "text/plain", "multipart/related", "text/html"),
        *("image/png", "image/png", "text/csv"),
    ]
    assert mail["Subject"] == "Site A, 2 Jun: 1 new fault, 2 critical, 60.0 kWh lost"
    html, images = text_of(mail, "html"), [part for part in mail.walk() if part.get_content_maintype() == "image"]
    assert [f"<{source}>" for source in re.findall(r'src="cid:([^"]+)"', html)] == [p["Content-ID"] for p in images]
    assert all(imread(io.BytesIO(image.get_content())).std() > 0.05 for image in images)
    assert not {tag for tag, _ in markup_of(html)} & {"svg", "script", "link"}
    for body in (html[html.index("</h1>") :].partition("Lost so far")[2], text_of(mail).partition("NEW")[2]):
        places = [body.index(words) for words in ("Fresh", "Old", "Mended", "(6.00 EUR)", "97 %", "soiled")]
        assert places == sorted(places)
    assert [row["status"] for row in work_list_of(mail)] == ["ongoing", "new", "cleared"]


@pytest.mark.parametrize("name", HOSTILE)
def test_a_hostile_name_stays_text_in_headers_html_and_csv(name):
    def emails(name):
        site = replace(SITE, name=name, tariff=TARIFF.model_copy(update={"currency": name}))
        items = (item(name, name), item(name, "2", news=None, acknowledged_by=name))
        notices = (Notice(device=name, input=None, kind=NoticeKind.DATA_GAP, message=name),)
        return daily_email(summary(*items, site=site, notices=notices)), alert_email(site, DAY, items[:1])

    for email, tame in zip(emails(name), emails("tame"), strict=True):
        mail = received(email)
        assert mail.keys() == received(tame).keys()
        assert mail["Subject"].isprintable()
        assert markup_of(text_of(mail, "html")) == markup_of(tame.html)
        assert len(text_of(mail).splitlines()) == len(tame.text.splitlines())
        row = work_list_of(mail)[0]
        assert row["device"] == row["input"] == row["plant"] == (f"'{name}" if name.startswith("=") else name)


@given(st.text(st.sampled_from('=?q_utf-8 \r\n\t0DAé逆"<'), max_size=150))
def test_no_subject_adds_a_header(subject):
    mail = received(Email(subject=subject, text="", html=""))
    assert mail.keys() == received(Email(subject="x", text="", html="")).keys()


def test_a_name_mentions_nobody_in_a_chat():
    assert not re.search(r"<|@channel|\]\(", alert_text(SITE, [item("<!channel> @channel [a](b)")]))


def test_thousands_of_alarms_stay_below_the_size_that_gmail_shows_and_are_all_in_the_work_list():
    states = [{"news": News.NEW}, {"news": None}, {"news": None, "cleared_on": DAY}]
    items = [
        item(f"Combiner box {box} in the north field", name, kind, severity, **state)
        for state in states
        for severity in Severity
        for kind in Kind
        for box in range(8)
        for name in "135"
    ]
    email = daily_email(summary(*items))
    assert len(received(email).get_body(("html",)).as_bytes()) < 100_000
    assert "Combiner box 0 in the north field inputs 1, 3, 5" in email.html
    assert len(work_list_of(received(email))) == len(items) > 2000


def test_a_day_that_tells_nothing_is_not_called_healthy_and_charge_stands_in_for_energy():
    for day, said in ((summary(report=None, losses={}), "no data"), (summary(losses={}), "nothing could be judged")):
        email = daily_email(day)
        assert email.subject == f"Site A, 2 Jun: {said}"
        assert "says nothing about the strings" in email.html
        assert "No open faults" not in email.text
        assert "soiled" not in email.text
    email = daily_email(summary(item(kwh=None)))
    assert email.subject.endswith("30.0 Ah lost")
    assert "EUR" not in email.text


def test_cleaning_pays_only_where_a_strings_own_dirt_earns_it_back_in_time():
    dirty, dusty = SoiledInput(Subject("A", "1"), 1, 4.0), SoiledInput(Subject("A", "2"), 2, 1.5)
    cleaning = weigh_cleaning([dirty, dusty], TARIFF)
    assert (cleaning.verdict, cleaning.worthwhile) == ("Yes.", {dirty.subject})
    assert "1 string costs 3.00 EUR and wins back 0.40 EUR a day, so it pays in 8 days" in cleaning.reason
    assert "takes 40 days" in weigh_cleaning([dusty], TARIFF).reason
    assert weigh_cleaning([dusty], TARIFF.model_copy(update={"cleaning_lasts_days": 60})).verdict == "Yes."
    assert "over a year" in weigh_cleaning([replace(dusty, daily_kwh=0)], TARIFF).reason
    assert "State cleaning_cost_per_string" in weigh_cleaning([dirty], Tariff(price_per_kwh=0.1)).reason
    assert weigh_cleaning([replace(dirty, daily_kwh=None)], TARIFF).verdict == "Cannot tell."


def test_addresses_are_read_as_people_write_them():
    written = ['"Ruiz, Ana" <ana@example.com>; bo+pv@example.com,', " mailto:cy@müller.example ", "ana@example.com"]
    assert mail_addresses(written) == ("ana@example.com", "bo+pv@example.com", "cy@xn--mller-kva.example")
    for wrong in ("ana", "a@b@example.com", "a@example.com b@example.com", "a@", "é@example.com", "a@example..com"):
        with pytest.raises(ValueError, match="is no mail address"):
            mail_addresses([wrong])


def test_a_fault_in_output_without_a_unit_is_not_said_to_cost_nothing():
    listed = item(kwh=None)
    fault = replace(listed.alarm.fault, loss_ah=None, loss_fraction=0.4)
    listed = replace(listed, alarm=replace(listed.alarm, fault=fault), finding=replace(listed.finding, loss_ah=None))

    email = daily_email(summary(listed))

    for body in (email.text, email.html):
        assert "40 % a day" in body
        assert "cost nothing" not in body
        assert " Ah" not in body


def test_what_was_not_judged_stands_above_the_faults():
    notice = Notice(device="B", input=None, kind=NoticeKind.NOT_JUDGED, message="It has no peer.")

    email = daily_email(summary(item(), notices=(notice,)))

    assert "not all judged" in email.subject
    assert "B: It has no peer." in email.text.partition("NEW")[0]


def test_a_fault_that_needs_a_visit_is_not_left_out_for_a_minor_one():
    kinds = list(Kind)[:7]
    major = [item(f"INV-{n}", kind=kind, severity=Severity.MAJOR, news=None) for n, kind in enumerate(kinds)]
    email = daily_email(summary(*major, item("Roof", severity=Severity.MINOR, news=None)))
    for body in (email.text, email.html):
        assert body.index("INV-5 input 1") < body.index("INV-6 input 1") < body.index("Roof input 1")
        assert "more alarm" not in body
