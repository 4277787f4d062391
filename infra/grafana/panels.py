"""The kinds of panel that the dashboards are made of, and their common look."""

from collections.abc import Mapping, Sequence
from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, stat, statushistory, table, timeseries, trend
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model

from infra.grafana.sources import Query, Sql

Panel = stat.Panel | statushistory.Panel | table.Panel | timeseries.Panel | trend.Panel
Style = Mapping[str, object]
"""Grafana's field options, by their paths."""

MOST_POINTS = 800
ROWS_A_PAGE = 30
# From pale to dark, so that the order shows without colour vision.
LOSS_STEPS = {None: "#e8eef2", 0.05: "#fed976", 0.1: "#fd8d3c", 0.25: "#e31a1c", 0.5: "#800026"}
ANY_IS_BAD = {None: "text", 1: "red"}

PERCENT: Style = {"unit": "percentunit", "decimals": 0}
KWH: Style = {"unit": "kwatth", "decimals": 1}
AGO: Style = {"unit": "dateTimeFromNow"}
WIDE: Style = {"custom.minWidth": 420, "custom.inspect": True}
DASHED: Style = {"custom.lineStyle": {"fill": "dash", "dash": [8, 6]}}
# The first is Grafana's name for it until 12.1, and the second since.
_HIDDEN: Style = {"custom.hidden": True, "custom.hideFrom.viz": True}
_SEVERITIES = {"critical": {"color": "red"}, "major": {"color": "orange"}, "minor": {"color": "text"}}
SEVERITY: Style = {
    "mappings": [{"type": "value", "options": _SEVERITIES}],
    "custom.cellOptions": {"type": "color-text"},
}


def board_of(
    name: str,
    title: str,
    *,
    since: str,
    panels: Sequence[Panel],
    variables: Sequence[dashboard.QueryVariable] = (),
    links: Mapping[str, str] | None = None,
) -> model.Dashboard:
    """A `since` that is rounded to days shows all of today too, whose mark is at noon."""
    board = dashboard.Dashboard(title).uid(f"pvsentry-{name}").tags(["pvsentry"]).readonly().refresh("5m")
    board.time(since, "now/d" if since.endswith("/d") else "now").tooltip(model.DashboardCursorSync.CROSSHAIR)
    menu = dashboard.DashboardLink("pvsentry").type(model.DashboardLinkType.DASHBOARDS).tags(["pvsentry"])
    board.link(menu.as_dropdown(True).include_vars(True))
    for text, url in (links or {}).items():
        board.link(_link(text, url))
    board.annotations([]).variables(list(variables))
    for number, panel in enumerate(panels, 1):
        board.with_panel(panel.id(number))
    return board.build()


def leads_to(title: str, url: str) -> Style:
    return {"links": [{"title": title, "url": url}]}


def line(colour: str, width: int = 1) -> Style:
    return {"color": {"mode": "fixed", "fixedColor": colour}, "custom.lineWidth": width}


def figures(title: str, about: str, query: Query, styles: Mapping[str, Style], width: int = 24) -> stat.Panel:
    """A big number for each column of one row."""
    panel = _panel(stat.Panel(), title, about, query, width, 4, styles).thresholds(_steps({None: "text"}))
    named = options.BigValueTextMode.VALUE_AND_NAME if isinstance(query, Sql) else options.BigValueTextMode.VALUE
    return _last_values(panel).text_mode(named)


def warning(steps: Mapping[Any, str] = ANY_IS_BAD) -> Style:
    return {"thresholds": _steps(steps).build()}


def listing(
    title: str, about: str, query: Query, styles: Mapping[str, Style], hidden: Sequence[str] = (), width: int = 24
) -> table.Panel:
    panel = table.Panel().show_header(True)
    return _panel(panel, title, about, query, width, 9, {**styles, **dict.fromkeys(hidden, _HIDDEN)})


def graph(
    title: str, about: str, query: Query, unit: str, styles: Mapping[str, Style] | None = None, width: int = 12
) -> timeseries.Panel:
    panel = _panel(timeseries.Panel(), title, about, query.over_time(), width, 9, styles or {})
    return _with_legend(panel).unit(unit).axis_soft_min(0).max_data_points(MOST_POINTS)


def daily_bars(title: str, about: str, query: Sql, unit: str, width: int = 12) -> timeseries.Panel:
    panel = graph(title, about, query, unit, width=width).draw_style(options.GraphDrawStyle.BARS).fill_opacity(80)
    return panel.stacking(common.StackingConfig().mode(options.StackingMode.NORMAL))


def curves(title: str, about: str, query: Sql, x: str, unit: str, styles: Mapping[str, Style]) -> trend.Panel:
    """A line for each column but `x`, which must ascend."""
    panel = _panel(trend.Panel(), title, about, query, 12, 11, styles)
    return _with_legend(panel).x_field(x).unit(unit).span_nulls(True).axis_soft_min(0)


def loss_tiles(title: str, about: str, query: Sql, link: str) -> stat.Panel:
    """A tile for each `series`."""
    panel = _last_values(_panel(stat.Panel(), title, about, query.over_time(), 24, 14, {})).no_value("not judged")
    panel.color_mode(options.BigValueColorMode.BACKGROUND_SOLID).text_mode(options.BigValueTextMode.VALUE_AND_NAME)
    return _as_losses(panel, link)


def loss_map(title: str, about: str, query: Sql, link: str) -> statushistory.Panel:
    """A row for each `series`, and a column for each day."""
    panel = _panel(statushistory.Panel(), title, about, query.over_time(), 24, 18, {})
    built = _with_legend(panel).show_value(options.VisibilityMode.AUTO).fill_opacity(100).build()
    # Newer than the SDK's schema.
    built.options = built.options.to_json() | {"perPage": ROWS_A_PAGE}
    return _as_losses(panel, link)


def by_name(panel: Any, link: str) -> Any:
    """For a query whose rows are labelled by `series`."""
    return panel.display_name("${__field.labels.name}").data_links([_link("Open", link)])


def _panel(panel: Any, title: str, about: str, query: Query, width: int, height: int, styles: Mapping) -> Any:
    panel.title(title).description(about).datasource(query.source).with_target(query).span(width).height(height)
    for name, style in styles.items():
        values = [model.DynamicConfigValue(path, value) for path, value in style.items()]
        (panel.override_by_regexp if name.startswith("/") else panel.override_by_name)(name, values)
    return panel


def _as_losses(panel: Any, link: str) -> Any:
    colours = dashboard.FieldColor().mode(model.FieldColorModeId.THRESHOLDS)
    return by_name(panel, link).unit("percentunit").decimals(0).thresholds(_steps(LOSS_STEPS)).color_scheme(colours)


def _last_values(panel: stat.Panel) -> stat.Panel:
    last = common.ReduceDataOptions().calcs(["lastNotNull"]).values(False)
    return panel.reduce_options(last).graph_mode(options.BigValueGraphMode.NONE)


def _with_legend(panel: Any) -> Any:
    legend = common.VizLegendOptions().show_legend(True).display_mode(options.LegendDisplayMode.LIST)
    tooltip = common.VizTooltipOptions().mode(options.TooltipDisplayMode.SINGLE).sort(options.SortOrder.NONE)
    return panel.legend(legend.placement(options.LegendPlacement.BOTTOM)).tooltip(tooltip)


def _steps(colours: Mapping[Any, str]) -> dashboard.ThresholdsConfig:
    steps = [model.Threshold(value, colour) for value, colour in colours.items()]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)


def _link(title: str, url: str) -> dashboard.DashboardLink:
    return dashboard.DashboardLink(title).type(model.DashboardLinkType.LINK).url(url)
