"""pymodbus servers on loopback, in a thread of their own."""

import asyncio
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import SimDevice

from pvsentry.model.errors import InputError

HOST = "127.0.0.1"


@contextmanager
def serving(lines: Sequence[list[SimDevice]], first_port: int = 0) -> Iterator[list[int]]:
    """A server for each list of units. Yields their ports, which are free ones unless the first is given."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="modbus servers", daemon=True)
    servers: list[ModbusTcpServer] = []

    async def start(units: list[SimDevice], port: int) -> int:
        servers.append(server := ModbusTcpServer(units, address=(HOST, port)))
        if port > 65535 or not await server.listen():
            raise InputError(f"cannot listen on {HOST}:{port}; set another --port")
        return server.transport.sockets[0].getsockname()[1]  # type: ignore[attr-defined]

    async def stop() -> None:
        for server in servers:
            await server.shutdown()
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()
        await asyncio.sleep(0)

    thread.start()
    try:
        yield [
            asyncio.run_coroutine_threadsafe(start(units, first_port and first_port + index), loop).result()
            for index, units in enumerate(lines)
        ]
    finally:
        asyncio.run_coroutine_threadsafe(stop(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
