"""Days of findings as the JSON of `analyze --json` and `report --json`."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, is_dataclass
from datetime import date
from typing import Any

from pvsentry.model.results.account import Account
from pvsentry.model.results.advice import NOTHING_TO_DO
from pvsentry.model.results.findings import DayReport, Finding
from pvsentry.model.sources import Source
from pvsentry.reports.findings.cases import has_ended

SCHEMA = 1


def to_json(days: Sequence[DayReport], sources: Sequence[Source] = ()) -> str:
    document = {
        "schema": SCHEMA,
        "days": [day_entry(day) for day in days],
        # A table's contents are in the document of `inspect`.
        "sources": [{name: value for name, value in asdict(each).items() if name != "contents"} for each in sources],
    }
    return json.dumps(document, indent=2, allow_nan=False)


def day_entry(day: DayReport) -> dict[str, Any]:
    return {
        "date": day.date.isoformat(),
        "inputs_analyzed": int(day.inputs_analyzed),
        "threshold": rounded(day.threshold, 4),
        "coverage": rounded(day.coverage, 4),
        "energy_kwh": rounded(day.energy_kwh, 3),
        "findings": [finding_entry(finding, day.account) for finding in day.findings],
        "notices": [dict(vars(notice)) for notice in day.notices],
        "account": account_entry(day.account),
    }


def finding_entry(finding: Finding, account: Account) -> dict[str, Any]:
    recoverable = account.after_limits((finding.device, finding.input), finding.kind, finding.loss_kwh)
    return vars(finding) | {
        "confidence": rounded(finding.confidence, 3),
        "lai": rounded(finding.lai, 4),
        "loss_fraction": rounded(finding.loss_fraction, 4),
        "loss_kwh": rounded(finding.loss_kwh, 3),
        "loss_ah": rounded(finding.loss_ah, 3),
        "start": finding.start.isoformat(timespec="seconds"),
        "end": finding.end.isoformat(timespec="seconds"),
        "ongoing": bool(finding.ongoing),
        "action": f"{NOTHING_TO_DO} If it comes back: {finding.action}" if has_ended(finding) else finding.action,
        "strings_lost": None if finding.strings_lost is None else int(finding.strings_lost),
        "electrical": finding.electrical and asdict(finding.electrical),
        "recoverable_kwh": rounded(recoverable, 3),
    }


def account_entry(account: Account) -> dict[str, Any]:
    """Energies to the watt-hour, and shares to a thousandth of a per cent."""

    def plain(value: Any, name: str) -> Any:
        if is_dataclass(value):
            return {key: plain(each, name if name.startswith("lost") else key) for key, each in vars(value).items()}
        if isinstance(value, tuple):
            return [plain(each, name) for each in value]
        if isinstance(value, float):
            return rounded(value, 3 if name.endswith(("kwh", "kw")) else 5)
        return value.isoformat() if isinstance(value, date) else value

    return {
        name: plain(value, name) for name, value in vars(account).items() if name not in ("deliverable", "dust_figure")
    }


def rounded(value: float | None, decimals: int) -> float | None:
    """A plain float without a negative zero; None for what is not a finite number."""
    if value is None or not math.isfinite(value):
        return None
    return round(float(value), decimals) + 0.0
