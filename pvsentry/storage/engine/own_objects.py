"""What each migration creates. The database may hold other people's tables too, so its catalogue cannot say."""

# By migration, in the order of creation, as DROP names them. A test holds this against the catalogue of a new database.
CREATED_BY_MIGRATION: dict[int, tuple[str, ...]] = {
    1: (
        "TABLE plants",
        "TABLE devices",
        "TABLE layouts",
        "TABLE readings",
        "TABLE weather",
        "TABLE scans",
        "FUNCTION merge_value",
        "FUNCTION merge_values",
        "VIEW input_readings",
        "TABLE changes",
        "TABLE retention",
        "TABLE agents",
        "TABLE dead_letters",
        "TABLE inbox_files",
        "SCHEMA pvsentry_private",
        "TABLE pvsentry_private.tokens",
    ),
    2: (
        "TABLE days",
        "TABLE device_days",
        "VIEW input_days",
        "TABLE findings",
        "TABLE traces",
        "TABLE sightings",
        "TABLE live_checks",
        "TABLE alarms",
        "VIEW alarm_scans",
        "TABLE alarm_events",
        "TABLE scan_filters",
    ),
    3: ("TABLE dispatches", "TABLE daily_reports", "TABLE alert_decisions"),
    4: (
        "TABLE corrections",
        "TABLE unused_inputs",
        "TABLE uploads",
        "TABLE pvsentry_private.users",
        "TABLE pvsentry_private.user_keys",
    ),
    5: ("FUNCTION is_measurement",),
    6: ("TABLE pvsentry_private.user_plants", "TABLE former_names"),
    7: ("TABLE later_changes",),
    8: ("FUNCTION merge_sensors", "TABLE day_accounts", "TABLE repairs", "VIEW repair_days", "TABLE new_normals"),
    9: (),
    10: (),
}


def own_objects(last_migration: int) -> list[str]:
    """Such as "TABLE plants", each after those that it depends on."""
    return [each for number, created in CREATED_BY_MIGRATION.items() if number <= last_migration for each in created]
