"""`pvsentry edge probe`: its flags, as the settings of the one source that it looks at."""

import logging
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvsentry.cli.settings import JsonOption
from pvsentry.model.errors import InputError

if TYPE_CHECKING:
    from pvsentry.edge_agent.sources.modbus.probe import ProbeResult, UnitSurvey
    from pvsentry.edge_agent.sources.tag_probe import TagProbeResult

PASSWORD_VARIABLE = "PVSENTRY_SOURCE_PASSWORD"


def _option(protocol: str, text: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, help=f"{protocol}: {text}", **limits)


def silence_clients() -> None:
    """They log every failed request. We say once that a device has stopped answering."""
    for library in ("pymodbus", "asyncua"):
        logging.getLogger(library).setLevel(logging.CRITICAL)


def probe(
    host: Annotated[
        str, typer.Argument(help="The one address to ask: a host, a serial port, or opc.tcp://, mqtt:// or mqtts://.")
    ],
    port: Annotated[int, _option("Modbus", "the host's port.", min=1, max=65535)] = 502,
    unit: Annotated[
        int | None, _option("Modbus", "the unit id. By default, the usual ones are tried.", min=0, max=255)
    ] = None,
    units: Annotated[str | None, _option("Modbus", "try all of these units, as in 1-30 or 1,2,126.")] = None,
    map_name: Annotated[str, _option("Modbus", "sunspec, a shipped map, or a .toml file.", "--map")] = "sunspec",
    rtu: Annotated[bool, _option("Modbus", "the host is a gateway that passes RTU frames on.", "--rtu")] = False,
    baud: Annotated[int | None, _option("Modbus", "a serial port's speed; 9600 by default.")] = None,
    parity: Annotated[str | None, _option("Modbus", "a serial port's parity: none, even or odd.")] = None,
    stop_bits: Annotated[int | None, _option("Modbus", "a serial port's stop bits: 1 or 2.")] = None,
    root: Annotated[str | None, _option("OPC UA", "the folder to browse, below Objects.")] = None,
    certificates: Annotated[Path | None, _option("OPC UA", "the certificates' folder. Missing ones are made.")] = None,
    topic: Annotated[str | None, _option("MQTT", "what to subscribe to; # by default.")] = None,
    listen: Annotated[float, _option("OPC UA, MQTT", "seconds to wait for values.", min=0.1, max=3600)] = 10,
    rebirth: Annotated[bool, _option("Sparkplug", "ask nodes to name their metrics.", "--rebirth")] = False,
    ca: Annotated[Path | None, _option("MQTT", "a PEM file to trust.")] = None,
    certificate: Annotated[Path | None, _option("MQTT", "the agent's certificate, with its key, in PEM.")] = None,
    user: Annotated[str | None, _option("OPC UA, MQTT", f"the login. Put its password in {PASSWORD_VARIABLE}.")] = None,
    current: Annotated[
        list[str] | None, _option("OPC UA, MQTT", "a pattern of the currents' tags, such as {device}/Ch{input}.")
    ] = None,
    timeout: Annotated[float, typer.Option(min=0.05, max=60, help="Seconds to wait for an answer.")] = 3,
    as_json: JsonOption = False,
) -> None:
    """Show what one address offers, and the lines for edge.toml. It only reads."""
    silence_clients()
    found: ProbeResult | UnitSurvey | TagProbeResult
    stated: dict[str, Any]
    if "://" in host:
        login = {"user": user, "password_variable": user and PASSWORD_VARIABLE in os.environ and PASSWORD_VARIABLE}
        mqtt = {"topic": topic, "request_rebirth": rebirth, "ca": ca, "certificate": certificate}
        stated = {"url": host, "root": root, "current": current, **login, **mqtt}
        found = _probe_tags({key: value for key, value in stated.items() if value}, certificates, listen, timeout)
    else:
        address = {"serial": host} if host.startswith("/") else {"host": host, "port": port, "rtu": rtu}
        line = {"baud": baud, "parity": parity, "stop_bits": stop_bits}
        stated = {"name": "INV-01", "unit": unit, "map": map_name, "timeout_seconds": timeout, **address, **line}
        found = _probe_modbus({key: value for key, value in stated.items() if value is not None}, units)
    print(found.to_json() if as_json else found.to_text())


def _probe_modbus(stated: dict[str, Any], units: str | None) -> "ProbeResult | UnitSurvey":
    from pvsentry.edge_agent.settings import DeviceSettings
    from pvsentry.edge_agent.sources.modbus import probe as probing
    from pvsentry.edge_agent.toml_files import validated

    # The result tells all that the devices would log.
    logging.disable()
    device = validated(DeviceSettings, stated)
    return probing.probe(device) if units is None else probing.survey(device, _unit_numbers(units))


def _probe_tags(stated: dict[str, Any], certificates: Path | None, listen: float, timeout: float) -> "TagProbeResult":
    from pvsentry.edge_agent.sources.feeds import require_extra
    from pvsentry.edge_agent.sources.tag_probe import probe_tags
    from pvsentry.edge_agent.tag_settings import MqttSettings, OpcUaSettings
    from pvsentry.edge_agent.toml_files import validated

    if timeout > MqttSettings.model_fields["timeout_seconds"].default:
        stated["timeout_seconds"] = timeout
    if not stated["url"].startswith("opc"):
        return probe_tags(validated(MqttSettings, {"name": "broker", **stated}), listen)
    files: dict[str, Path] = {}
    remarks: list[str] = []
    if certificates is not None:
        require_extra("opcua")
        from pvsentry.edge_agent.sources.opcua.security import exchange_certificates

        files, remarks = exchange_certificates(
            validated(OpcUaSettings, {"name": "scada", "url": stated["url"]}), certificates
        )
    return probe_tags(validated(OpcUaSettings, {"name": "scada", **stated, **files}), listen, remarks)


def _unit_numbers(text: str) -> list[int]:
    spans = [re.fullmatch(r"\s*([0-9]{1,3})(?:-([0-9]{1,3}))?\s*", part) for part in text.split(",")]
    ends = [(int(span[1]), int(span[2] or span[1])) for span in spans if span]
    if len(ends) < len(spans) or not all(1 <= first <= last <= 255 for first, last in ends):
        raise InputError(f"--units takes units from 1 to 255, as in 1-30 or 1,2,126; not {text!r}")
    return sorted({number for first, last in ends for number in range(first, last + 1)})
