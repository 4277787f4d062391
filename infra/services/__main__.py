"""Start the three servers, print the settings that reach them, and stop them on Ctrl-C. Their data is not kept."""

import argparse
import signal
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from infra.services import kafka, timescale
from infra.services.prometheus import Prometheus

# Where `pvsentry serve` and `pvsentry worker` listen unless told otherwise.
TARGETS = {"pvsentry-server": ["127.0.0.1:8080"], "pvsentry-worker": ["127.0.0.1:9464"]}


def serve_until_stopped() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pvsentry-services-")))
        database = timescale.Timescale(folder)
        stack.callback(database.remove)
        broker, prometheus = kafka.Kafka(folder), Prometheus(folder, TARGETS)
        for server in (database, broker, prometheus):
            stack.callback(server.stop)
            server.start()
        print(f"export PVSENTRY_KAFKA={broker.address}")
        print(f"export PVSENTRY_DATABASE_URL={database.new_database()}")
        print(f"# Prometheus is at {prometheus.url}; logs are in {folder}. Ctrl-C stops all three.", flush=True)
        signal.pause()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m infra.services", description=__doc__)
    parser.add_argument("--install", action="store_true", help="only fill the cache")
    try:
        if parser.parse_args().install:
            print(kafka.install(), timescale.install(), sep="\n")
        else:
            serve_until_stopped()
    except RuntimeError as error:
        parser.exit(1, f"{error}\n")


main()
