"""Plants, their days, and uploads to them."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Annotated, Any, Literal

from fastapi import Form, Query
from pydantic import BaseModel, WithJsonSchema

from pvsentry.model.plant import Tariff
from pvsentry.model.results.evidence import InputState
from pvsentry.model.results.findings import DayReport, Finding
from pvsentry.model.work import to_win_back
from pvsentry.reports.findings.document import day_entry, rounded
from pvsentry.service.hindsight import with_hindsight
from pvsentry.service.work.jobs import list_jobs
from pvsentry.storage.measurements.uploads import Upload
from pvsentry.storage.results.day_totals import DayTotals, day_totals
from pvsentry.storage.results.days import load_scores
from pvsentry.storage.results.figures import PlantFigures, plant_figures
from pvsentry.web.access.guard import UPLOADS, CurrentUser
from pvsentry.web.access.plant_rules import checks_plants_itself, plants_for
from pvsentry.web.api.routing import api_router
from pvsentry.web.context import AppContext
from pvsentry.web.lookups import Day, Id, plant_or_404, report_or_404, snapshot, upload_or_404
from pvsentry.web.uploading import UploadForm, is_analysed, take_upload

router = api_router("plants")


@dataclass(frozen=True)
class PlantEntry(PlantFigures):
    id: int
    tariff: Tariff | None
    to_win_back_kwh: float | None
    """What its jobs would win back in a month."""


ClockTime = Annotated[
    datetime, WithJsonSchema({"type": "string", "description": "ISO 8601; no offset if the plant has no zone."})
]


@dataclass(frozen=True, kw_only=True)
class FindingEntry(Finding):
    start: ClockTime
    end: ClockTime
    recoverable_kwh: float | None = None


@dataclass(frozen=True, kw_only=True)
class DayEntry(DayReport):
    findings: tuple[FindingEntry, ...]


class MapCell(BaseModel):
    device: str
    input: str
    state: Literal["judged", "unused", "no_data", "not_judged"]
    loss_fraction: float | None


@dataclass(frozen=True, kw_only=True)
class UploadEntry(Upload):
    analysed: bool


@router.get("/plants")
@checks_plants_itself
def list_plants(context: AppContext, user: CurrentUser) -> list[PlantEntry]:
    """Those that the token may see."""
    with snapshot(context) as connection:
        figures = {each.name: vars(each) for each in plant_figures(connection)}
        plants = plants_for(connection, user)
        at_stake = {plant.id: to_win_back(list_jobs(connection, plant)) for plant in plants}
    return [
        PlantEntry(id=it.id, tariff=it.settings.tariff, to_win_back_kwh=at_stake[it.id], **figures[it.name])
        for it in plants
    ]


@router.get("/plants/{plant_id}/days")
def list_days(
    context: AppContext, plant_id: Id, until: Day | None = None, limit: Annotated[int, Query(ge=1, le=10_000)] = 90
) -> list[DayTotals]:
    """The last analysed days, oldest first."""
    with snapshot(context) as connection:
        return day_totals(connection, plant_or_404(connection, plant_id).id, until or date.max, limit)


@router.get(
    "/plants/{plant_id}/days/{day}",
    response_model=DayEntry,
    response_model_exclude={"account": {"deliverable", "dust_figure"}},
)
def get_day(context: AppContext, plant_id: Id, day: Day) -> dict[str, Any]:
    """As in `pvsentry report --json`."""
    with snapshot(context) as connection:
        report = report_or_404(connection, plant_or_404(connection, plant_id), day)
        return day_entry(*with_hindsight(connection, plant_id, [report]))


@router.get("/plants/{plant_id}/days/{day}/map", response_model=list[MapCell])
def get_map(context: AppContext, plant_id: Id, day: Day) -> list[dict[str, object]]:
    """Every input's loss against its peers, in the plant's natural order."""
    with snapshot(context) as connection:
        report_or_404(connection, plant_or_404(connection, plant_id), day)
        scores = load_scores(connection, plant_id, day)
    cells = zip(scores.devices, scores.inputs, scores.state.tolist(), scores.loss_fraction.tolist(), strict=True)
    return [
        {"device": device, "input": name, "state": InputState(state).name.lower(), "loss_fraction": rounded(loss, 4)}
        for device, name, state, loss in cells
    ]


@router.post(UPLOADS, status_code=201)
@checks_plants_itself
def upload(
    context: AppContext, form: Annotated[UploadForm, Form(media_type="multipart/form-data")], user: CurrentUser
) -> UploadEntry:
    """Store exports. Their days are analysed in the background."""
    return get_upload(context, take_upload(context, form, user))


@router.get(UPLOADS + "/{upload_id}")
def get_upload(context: AppContext, upload_id: Id) -> UploadEntry:
    """How its files were read, and whether its days have been analysed."""
    with snapshot(context) as connection:
        found = upload_or_404(connection, upload_id)
        analysed = is_analysed(context, connection, plant_or_404(connection, found.plant_id), found)
    return UploadEntry(**vars(found), analysed=analysed)
