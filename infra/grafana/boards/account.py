"""Where one plant's energy went, and what its repairs won back."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from infra.grafana import panels
from infra.grafana.assets import DAYS, PLANT, THIS_PLANT, plant_choice, url
from infra.grafana.panels import KWH, WIDE
from infra.grafana.sources import Sql
from pvsentry.model.results.account import BOOKING_ORDER

FINE_PERCENT = {"unit": "percentunit", "decimals": 1}

ACCOUNTS = f"""(
    SELECT *, 1 - ({" + ".join(f"coalesce({term}, 0)" for term in BOOKING_ORDER)}) AS produced,
           1 - coalesce(clipping, 0) - coalesce(curtailment, 0) - coalesce(unexplained, 0) AS within_limits,
           CASE WHEN in_kwh THEN possible_output END AS kwh
    FROM (SELECT later.* FROM day_accounts a, jsonb_populate_record(a, a.revised) later WHERE a.plant_id = {PLANT}) own
    JOIN ({DAYS}) shown USING (day) WHERE possible_output > 0) accounts"""


def _weighted(ratio: str, weight: str) -> str:
    return f"sum({ratio} * {weight}) / nullif(sum({weight}) FILTER (WHERE {ratio} IS NOT NULL), 0)"


# Ratios of sums, as in the monthly report.
REFERENCE_YIELD = "possible_output * coalesce(produced / nullif(performance_ratio, 0), 1)"
TOTALS = f"""
    SELECT sum(kwh) AS "Expected", sum(kwh * produced) AS "Produced",
           {_weighted("performance_ratio", REFERENCE_YIELD)} AS "Performance ratio",
           {_weighted("availability", "possible_output * within_limits")} AS "Availability",
           {_weighted("soiling_ratio", "possible_output")} AS "Soiling ratio",
           (SELECT sum(kwh) FROM repair_days JOIN ({DAYS}) shown USING (day) WHERE plant_id = {PLANT}) AS "Won back"
    FROM {ACCOUNTS}"""

ENERGY = f"""SELECT noon AS time, expected_kwh AS "Expected", kwh * produced AS "Produced"
    FROM {ACCOUNTS} ORDER BY noon"""

LOSSES = f"""SELECT noon AS time, {", ".join(f'{term} AS "{term.capitalize()}"' for term in BOOKING_ORDER)}
    FROM {ACCOUNTS} ORDER BY noon"""

RATIOS = f"""SELECT noon AS time, performance_ratio AS "Performance ratio", availability AS "Availability"
    FROM {ACCOUNTS} ORDER BY noon"""

SOILING = f"""SELECT noon AS time, 1 - soiling_ratio AS "Light taken by dust" FROM {ACCOUNTS} ORDER BY noon"""

REPAIRS = f"""
    SELECT done_at AS "Done", replace(kind, '_', ' ') AS "Cause",
           (SELECT string_agg(concat_ws(' input ', coalesce(nullif(device, ''), 'Whole plant'), nullif(input, '')),
                              ', ')
            FROM unnest(devices, inputs) AS place (device, input)) AS "Where",
           state AS "Result", date_part('epoch', done_at - started_at) AS "Time to repair",
           (SELECT sum(kwh) FROM repair_days WHERE repair_id = r.id) AS "Won back so far", note AS "Note"
    FROM repairs r WHERE plant_id = {PLANT} AND $__timeFilter(done_at) ORDER BY done_at DESC LIMIT 200"""


def board() -> Dashboard:
    totals = dict.fromkeys(["Expected", "Produced", "Won back"], KWH)
    totals |= dict.fromkeys(["Performance ratio", "Availability", "Soiling ratio"], FINE_PERCENT)
    repairs = {"Time to repair": {"unit": "dtdurations"}, "Won back so far": KWH, "Note": WIDE}
    blind = "A day without an irradiance sensor is expected to make what it produced and is known to have lost."
    shown = [
        panels.figures("In this range", blind, Sql(TOTALS), totals),
        panels.graph("Energy each day", "On the DC side.", Sql(ENERGY), "kwatth", {"Expected": panels.DASHED}),
        panels.daily_bars("Where the rest went", "As shares of the expected energy.", Sql(LOSSES), "percentunit"),
        panels.graph("Performance and availability", "Both by energy.", Sql(RATIOS), "percentunit"),
        panels.graph("Soiling", "Of the whole plant. It falls with rain or a wash.", Sql(SOILING), "percentunit"),
        panels.listing("Repairs", "The jobs that were marked done in this range.", Sql(REPAIRS), repairs),
    ]
    links = {"Heat map": url("plant", THIS_PLANT)}
    return panels.board_of(
        "account", "Account", since="now-30d/d", panels=shown, variables=[plant_choice()], links=links
    )
