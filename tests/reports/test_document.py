import json
from datetime import datetime
from unittest.mock import ANY
from zoneinfo import ZoneInfo

import numpy as np

from pvsentry.model.results.findings import Notice, NoticeKind
from pvsentry.model.sources import Source
from pvsentry.reports.findings.document import to_json


def test_a_day_has_the_documented_fields(finding, report):
    notice = Notice(device="INV-1", input="4", kind=NoticeKind.UNUSED_INPUT, message="Unused.")
    source = Source(path="a.csv", layout="ours", rows=10, bad_rows=2, notes=("line 3: no time",))

    assert json.loads(to_json([report(4, [finding()], [notice])], [source])) == {
        "schema": 1,
        "days": [
            {
                "date": "2025-04-04",
                "inputs_analyzed": 4,
                "threshold": 0.2,
                "coverage": 1.0,
                "energy_kwh": 200.0,
                "findings": [
                    {
                        "device": "INV-1",
                        "input": "2",
                        "kind": "open_string",
                        "severity": "critical",
                        "confidence": 0.99,
                        "lai": 0.9,
                        "loss_fraction": 0.98,
                        "loss_kwh": 52.1,
                        "loss_ah": 80.0,
                        "start": "2025-04-01T07:05:00",
                        "end": "2025-04-01T16:50:00",
                        "ongoing": True,
                        "evidence": "No current while its peers produced.",
                        "action": "Check the fuse.",
                        "electrical": None,
                        "strings_lost": None,
                        "rule": None,
                        "group": None,
                        "recoverable_kwh": 52.1,
                    }
                ],
                "notices": [{"device": "INV-1", "input": "4", "kind": "unused_input", "message": "Unused."}],
                "account": ANY,
            }
        ],
        "sources": [
            {
                "path": "a.csv",
                "layout": "ours",
                "rows": 10,
                "bad_rows": 2,
                "bad_values": 0,
                "duplicate_rows": 0,
                "notes": ["line 3: no time"],
            }
        ],
    }


def test_numpy_scalars_are_rounded_and_what_is_not_finite_is_null(finding, report):
    odd = finding(loss_fraction=np.float32(0.1), lai=np.nan, loss_kwh=np.inf, loss_ah=-1e-9, ongoing=np.True_)
    text = to_json([report(1, [odd], threshold=np.nan, inputs_analyzed=np.int64(4))])

    day = json.loads(text)["days"][0]
    (entry,) = day["findings"]
    assert (day["threshold"], entry["lai"], entry["loss_kwh"]) == (None, None, None)
    assert entry["loss_fraction"] == 0.1
    assert '"loss_ah": 0.0' in text


def test_times_carry_the_offset_where_the_zone_is_known(finding, report):
    start = datetime(2025, 4, 1, 7, 5, tzinfo=ZoneInfo("Asia/Kolkata"))

    assert '"start": "2025-04-01T07:05:00+05:30"' in to_json([report(1, [finding(start=start)])])


def test_any_name_survives_any_locale(finding, report):
    text = to_json([report(1, [finding(device='逆变器 "1"\n')])])

    assert text.isascii()
    assert json.loads(text)["days"][0]["findings"][0]["device"] == '逆变器 "1"\n'


def test_an_account_of_which_nothing_is_known_is_null_in_every_figure(report):
    account = json.loads(to_json([report(4, [])]))["days"][0]["account"]
    terms = ("faults", "outages", "soiling", "shade", "snow", "clipping", "curtailment", "unexplained")
    assert account["lost_kwh"] == dict.fromkeys(terms)
    assert {account[name] for name in ("expected_kwh", "performance_ratio", "availability", "soiling_ratio")} == {None}


def test_an_open_string_that_has_ended_sends_nobody(finding, report):
    (entry,) = json.loads(to_json([report(4, [finding(ongoing=False)])]))["days"][0]["findings"]
    assert entry["action"] == "Nothing for now: it has ended. If it comes back: Check the fuse."
