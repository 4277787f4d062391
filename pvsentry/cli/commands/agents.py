"""`pvsentry agents`: the edge agents and their scan filter, as the service sees them."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvsentry.cli.help import Commands
from pvsentry.cli.service_settings import DatabaseOption, NameOption, print_table, transaction
from pvsentry.cli.settings import DataDirOption, JsonOption
from pvsentry.model.errors import InputError

if TYPE_CHECKING:
    from pvsentry.storage.edge.scan_filters import FilterCounts, StoredFilter

_SOON = "A running `serve` or `worker` hands this to the agents, which look for it hourly by default."


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        cls=Commands,
        help="Show the state of the edge agents, and tune their filter of I-V scans.",
        no_args_is_help=True,
    )
    group.command("list")(list_all)
    group.command("filter")(show_filter)
    for command in (threshold, relearn, forget):
        group.command()(command)
    app.add_typer(group, name="agents")


def list_all(as_json: JsonOption = False, folder: DataDirOption = None, database_url: DatabaseOption = None) -> None:
    """List the agents, with the devices that answer them and the messages that wait."""
    from pvsentry.storage.edge.agents import list_agents

    with transaction(database_url, folder) as connection:
        agents = list_agents(connection)
    if as_json:
        entries = [
            agent.heartbeat.model_dump(exclude={"type", "version"})
            | {"heard_at": agent.heard_at.isoformat(), "troubles": agent.troubles}
            for agent in agents
        ]
        print(json.dumps({"schema": 1, "agents": entries}))
        return
    rows = [
        (
            *(beat.plant, beat.agent, f"{agent.quiet_seconds / 60:,.0f} min ago"),
            f"{beat.devices_answering} of {beat.devices_answering + beat.devices_failing}",
            *(f"{beat.spool_messages:,}", f"{beat.dropped_messages:,}", beat.baseline_version),
            ", ".join(agent.troubles) or "well",
        )
        for agent, beat in ((agent, agent.heartbeat) for agent in agents)
    ]
    headers = ["Plant", "Agent", "Heard", "Devices up", "Waiting", "Dropped", "Baseline", "State"]
    print_table(headers, rows, "No agent has been heard yet.")
    down = [
        (
            agent.heartbeat.agent,
            each.device,
            _down_for(agent.heartbeat.time - each.since, each.has_answered),
            each.cause,
        )
        for agent in agents
        for each in agent.heartbeat.devices_down
        if each.cause
    ]
    if down:
        print()
        print_table(["Agent", "Device", "Down", "Cause"], down, "")


def show_filter(
    name: NameOption = None,
    as_json: JsonOption = False,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """Show a plant's scan filter, and how many faults it missed among the random samples."""
    from pvsentry.service.scheduling.scan_filters import LEARNING_DAYS, LEARNING_SCANS
    from pvsentry.storage.edge.scan_filters import FilterCounts, find_filter
    from pvsentry.storage.plants import choose_plant

    with transaction(database_url, folder) as connection:
        stored = find_filter(connection, choose_plant(connection, name).id)
    tally, baseline = stored.tally if stored else FilterCounts(), _baseline_entry(stored)
    if as_json:
        rates = {"miss_rate": tally.miss_rate, "highest_miss_rate": tally.highest_miss_rate}
        print(json.dumps({"schema": 1, "baseline": baseline, **asdict(tally), **rates}))
        return
    if baseline is None:
        print(
            f"No baseline yet, so scans travel whole. It takes {LEARNING_SCANS} normal ones, over {LEARNING_DAYS} days."
        )
    else:
        print("Baseline {version}, from {scans:,} scans, with threshold {threshold:.4g}.".format(**baseline))
        print(f"Inputs that have an alarm, and so travel whole: {baseline['watched_inputs']:,}")
    print(_tally_text(tally))


def threshold(
    value: Annotated[str, typer.Argument(metavar="SIMILARITY", help="From 0 to 1, or auto for the baseline's own.")],
    name: NameOption = None,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """Set the similarity below which a scan is uploaded whole. A higher one misses less, and uploads more."""
    from pvsentry.storage.edge import scan_filters
    from pvsentry.storage.plants import choose_plant, lock_plant

    similarity = None if value == "auto" else _similarity(value)
    with transaction(database_url, folder) as connection:
        plant = choose_plant(connection, name)
        lock_plant(connection, plant.id, wait=True)
        scan_filters.note_change(connection, plant.id)
        scan_filters.set_threshold(connection, plant.id, similarity)
    print(f"Set the threshold of plant {plant.name!r} to {value}. {_SOON}")


def relearn(name: NameOption = None, folder: DataDirOption = None, database_url: DatabaseOption = None) -> None:
    """Forget the learned baseline, as after rewiring. Scans are uploaded whole until a new one is learned."""
    from pvsentry.storage.edge import scan_filters
    from pvsentry.storage.plants import choose_plant, lock_plant

    with transaction(database_url, folder) as connection:
        plant = choose_plant(connection, name)
        lock_plant(connection, plant.id, wait=True)
        scan_filters.note_change(connection, plant.id)
        scan_filters.unlearn(connection, plant.id)
    print(f"Forgot the learned baseline of plant {plant.name!r}; one from `train scan-baseline` stays. {_SOON}")


def forget(
    agent: Annotated[str, typer.Argument(help="As in `agents list`.")],
    name: NameOption = None,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """Take a retired agent off the list. It returns with its next heartbeat."""
    from pvsentry.storage.edge.agents import forget_agent
    from pvsentry.storage.plants import choose_plant

    with transaction(database_url, folder) as connection:
        plant = choose_plant(connection, name)
        if not forget_agent(connection, plant.id, agent):
            raise InputError(f"plant {plant.name!r} has no agent {agent!r}; see `pvsentry agents list`")
    print(f"Forgot {agent!r}.")


def _down_for(seconds: float, has_answered: bool) -> str:
    return f"{seconds / 60:,.0f} min" + ("" if has_answered else ", since the agent started")


def _similarity(text: str) -> float:
    try:
        if 0 <= float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"the threshold must be a number from 0 to 1, such as 0.995, or auto; not {text!r}")


def _baseline_entry(stored: "StoredFilter | None") -> dict[str, Any] | None:
    from pvsentry.curves.filter_package import FilterPackage

    package = FilterPackage.decode(stored.package) if stored and stored.package else None
    if package is None or (baseline := package.baseline) is None:
        return None
    return {
        "version": baseline.version,
        "scans": baseline.scans,
        "threshold": baseline.limits.similarity,
        "watched_inputs": len(package.watched),
    }


def _tally_text(tally: "FilterCounts") -> str:
    from pvsentry.storage.edge.scan_filters import TALLY_SPAN

    misses = "not known without samples"
    if tally.miss_rate is not None:
        misses = (
            f"about {tally.miss_rate * tally.passed:,.0f} ({tally.miss_rate:.1%} of the passed; "
            f"at most {tally.highest_miss_rate:.1%}, with 95 % confidence)"
        )
    return (
        f"\nScans in the {TALLY_SPAN.days} days up to the newest\n"
        f"  Not filtered    {tally.unfiltered:,}\n"
        f"  Suspect         {tally.suspects:,}, of which {tally.faulty_suspects:,} faulty\n"
        f"  Passed          {tally.passed:,}\n"
        f"  Sampled         {tally.samples:,} of the passed, of which {tally.faulty_samples:,} faulty\n"
        f"  Faulty, missed  {misses}"
    )
