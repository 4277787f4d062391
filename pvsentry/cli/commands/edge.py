"""`pvsentry edge`: the agent on a gateway, and its tools."""

import gc
import logging
import os
import signal
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvsentry.cli.edge_probe import probe, silence_clients
from pvsentry.cli.help import Commands
from pvsentry.cli.service_settings import HostOption, MetricsTokenOption, start_logging
from pvsentry.cli.settings import data_dir, data_dir_option
from pvsentry.model.errors import InputError

if TYPE_CHECKING:
    from pvsentry.edge_agent.settings import EdgeSettings

log = logging.getLogger(__name__)

SpoolDirOption = Annotated[
    Path | None, data_dir_option("The folder in which the agent keeps what it has not sent yet.")
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(cls=Commands, callback=edge, invoke_without_command=True)
    for command in (probe, simulate, status, repair):
        group.command()(command)
    app.add_typer(group, name="edge")


def edge(
    context: typer.Context,
    config: Annotated[Path, typer.Option(envvar="PVSENTRY_EDGE_CONFIG", help="The agent's file.")] = Path("edge.toml"),
    folder: SpoolDirOption = None,
    host: HostOption = "127.0.0.1",
    port: Annotated[
        int, typer.Option(envvar="PVSENTRY_EDGE_PORT", min=0, max=65535, help="The port of /metrics.")
    ] = 9465,
    metrics_token: MetricsTokenOption = None,
) -> None:
    """Run the agent on a gateway: read inverters, keep the data on disk, and send it to the service."""
    context.obj = folder
    if context.invoked_subcommand is not None:
        return
    # Python's own thresholds. Those that speed a short command up would let garbage pile up for days.
    gc.set_threshold(700, 10, 10)
    from pvsentry.edge_agent.agent import Agent
    from pvsentry.edge_agent.metrics import serving_metrics

    settings = _settings(config)
    _start_logging()
    with Agent(settings, data_dir(folder) / "edge") as agent, serving_metrics(agent, host, port, metrics_token) as url:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: agent.stop())
        log.info("Listening on %s for /metrics, and spooling to %s", url, agent.spool.path)
        agent.run()


def simulate(
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port, on loopback; 0 takes any.")] = 5020,
    inputs: Annotated[int, typer.Option(min=4, max=24, help="How many strings it has.")] = 8,
    opened: Annotated[list[int] | None, typer.Option("--open", help="An input whose string opens.")] = None,
    shaded: Annotated[list[int] | None, typer.Option("--shade", help="An input that falls into shade.")] = None,
    after: Annotated[float, typer.Option(min=0, max=1e6, help="Minutes until the faults begin.")] = 0,
    hour: Annotated[float, typer.Option(min=0, max=23.99, help="The hour of its day at which it starts.")] = 11,
) -> None:
    """Serve a simulated inverter, to try the agent without hardware."""
    from pvsentry.edge_agent.simulated.inverter import SimulatedInverter, simulating
    from pvsentry.edge_agent.simulated.strings import Strings

    if unknown := {*(opened or ()), *(shaded or ())} - set(range(1, inputs + 1)):
        raise InputError(f"there is no input {min(unknown)}; they are numbered from 1 to {inputs}")
    # The inverter measures at whole seconds, and faults without a delay must be in its first reading.
    now = datetime.now(UTC).replace(microsecond=0)
    begin = now + timedelta(minutes=after)
    strings = Strings(
        inputs=inputs,
        open_from=dict.fromkeys(opened or (), begin),
        shaded_from=dict.fromkeys(shaded or (), begin),
        zone=timezone(timedelta(minutes=(round(60 * hour) - 60 * now.hour - now.minute + 720) % 1440 - 720)),
    )
    inverter = SimulatedInverter(strings)
    _start_logging()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), simulating(inverter, port=port):
        log.info("Listening on 127.0.0.1:%d as unit 1, with %d inputs", inverter.port, inputs)
        signal.pause()


def status(context: typer.Context, folder: SpoolDirOption = None) -> None:
    """Show what still waits on disk to be sent, and what was dropped."""
    from pvsentry.edge_agent.settings import SpoolSettings
    from pvsentry.edge_agent.spool.store import FILE, Spool

    path = data_dir(folder or context.obj) / "edge" / FILE
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: no spool can be read there; give the agent's --data-dir, and run as its user")
    with closing(Spool(path, SpoolSettings())) as spool:
        figures = spool.figures()
    since = "" if figures.oldest is None else f", from {datetime.fromtimestamp(figures.oldest, UTC):%Y-%m-%d %H:%M} UTC"
    dropped = ", ".join(f"{count:,} ({reason})" for reason, count in figures.dropped.items())
    print(f"Waiting: {figures.messages:,} messages in {figures.size / 1e6:.1f} MB{since}\nDropped: {dropped or 'none'}")


def repair(context: typer.Context, folder: SpoolDirOption = None) -> None:
    """Save what can be read of a damaged spool, the agent's queue on disk. A sound one is left alone."""
    from pvsentry.edge_agent.spool import repair as spool_repair

    if (done := spool_repair.repair(data_dir(folder or context.obj) / "edge")) is None:
        print("The spool is whole.")
        return
    lost = "an unknown number" if done.lost is None else f"{done.lost:,}"
    print(f"Saved {done.saved:,} messages, and lost {lost}. The damaged spool is kept as {done.kept_as}.")


def _settings(config: Path) -> "EdgeSettings":
    """The file, with the secrets that the environment holds. They have no flags, which every user could read."""
    from pydantic import SecretStr

    from pvsentry.edge_agent.settings import EdgeSettings
    from pvsentry.edge_agent.toml_files import read_toml

    if not os.path.lexists(config):
        raise InputError(f"{config}: no such file; name the agent's file with --config (docs/edge.md has an example)")
    settings = read_toml(config, EdgeSettings)
    if not (settings.devices or settings.tag_sources or settings.folders):
        raise InputError(f"{config}: there is nothing to read; add [[devices]], [[opcua]], [[mqtt]] or folders")
    url = os.environ.get("PVSENTRY_UPLINK") or (None if settings.uplink.url else os.environ.get("PVSENTRY_KAFKA"))
    given = {key: SecretStr(value) for key, value in (("url", url), ("token", os.getenv("PVSENTRY_TOKEN"))) if value}
    return settings.model_copy(update={"uplink": settings.uplink.model_copy(update=given)})


def _start_logging() -> None:
    start_logging()
    silence_clients()
