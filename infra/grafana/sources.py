"""Queries to the two data sources that provisioning/datasources names."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from grafana_foundation_sdk.builders import prometheus
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models.dashboard import DataSourceRef
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

DATABASE = DataSourceRef("grafana-postgresql-datasource", "pvsentry-database")
PROMETHEUS = DataSourceRef("prometheus", "pvsentry-prometheus")


def tidy(sql: str) -> str:
    """On one line, so that how the source is indented does not change the JSON."""
    return " ".join(sql.split())


@dataclass(frozen=True)
class Sql(Dataquery):
    """The SDK has no PostgreSQL query. This is one, and its own builder."""

    text: str
    format: Literal["table", "time_series"] = "table"
    source = DATABASE

    def over_time(self) -> Self:
        return replace(self, format="time_series")

    def build(self) -> Self:
        return self

    def to_json(self) -> dict[str, object]:
        fixed = {"refId": "A", "datasource": self.source, "editorMode": "code", "rawQuery": True}
        return fixed | {"format": self.format, "rawSql": tidy(self.text)}


@dataclass(frozen=True)
class PromQl:
    """Asks for the present values as a table, unless it is `over_time`."""

    text: str
    legend: str = "__auto"
    is_range: bool = False
    source = PROMETHEUS

    def over_time(self) -> Self:
        return replace(self, is_range=True)

    def build(self) -> Dataquery:
        query = prometheus.Dataquery().ref_id("A").datasource(self.source).expr(self.text).legend_format(self.legend)
        return (query.range() if self.is_range else query.instant().format(PromQueryFormat.TABLE)).build()


Query = Sql | PromQl
