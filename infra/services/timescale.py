"""PostgreSQL 17 with TimescaleDB, from Debian 13's packages in a folder of their own. It needs root, for chroot."""

import os
import secrets
import shutil
import tempfile
from pathlib import Path

import psycopg

from infra.services.process import Daemon, MissingError, cached, free_port, require, run

BIN = "/usr/lib/postgresql/17/bin"
AS_POSTGRES = ["/usr/bin/setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups", "--pdeathsig", "INT"]
SETTINGS = (
    "listen_addresses=127.0.0.1",
    "unix_socket_directories=",
    "shared_preload_libraries=timescaledb",
    "dynamic_shared_memory_type=mmap",
    "timescaledb.telemetry_level=off",
    "timescaledb.max_background_workers=0",
    "max_wal_size=2GB",
)


def install() -> Path:
    def bootstrap(folder: Path) -> None:
        packages = "--include=postgresql-17,postgresql-17-timescaledb"
        run([require("debootstrap", "debootstrap"), "--variant=minbase", packages, "trixie", folder])

    if os.geteuid() != 0:
        raise MissingError("TimescaleDB runs under chroot here, which needs root")
    return cached("timescaledb-trixie", bootstrap)


class Timescale:
    def __init__(self, folder: Path) -> None:
        root = install()
        self._files = Path(tempfile.mkdtemp(prefix="pvsentry-", dir=root / "var/tmp"))
        inside = Path("/") / self._files.relative_to(root)
        password, port = secrets.token_hex(12), free_port()
        self._server = f"postgresql://postgres:{password}@127.0.0.1:{port}"
        (self._files / "password").write_text(password)
        chroot = [require("chroot", "coreutils"), root]
        run([*chroot, "chown", "-R", "postgres:", inside])
        postgres = [*chroot, *AS_POSTGRES, "env", "LC_ALL=C.UTF-8"]
        login = ["--auth=scram-sha-256", f"--pwfile={inside / 'password'}"]
        run([*postgres, f"{BIN}/initdb", "--no-sync", *login, inside / "data"])
        settings = [f"--{setting}" for setting in (*SETTINGS, f"port={port}")]
        command = [*postgres, f"{BIN}/postgres", "-D", inside / "data", *settings]
        self._daemon = Daemon(command, folder / "timescaledb.log", self._answers)

    def start(self) -> None:
        self._daemon.start()

    def stop(self) -> None:
        self._daemon.stop()

    def remove(self) -> None:
        shutil.rmtree(self._files)

    def new_database(self) -> str:
        """The URL of an empty database."""
        name = f"pvsentry_{secrets.token_hex(4)}"
        with psycopg.connect(f"{self._server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{self._server}/{name}"

    def _answers(self) -> bool:
        try:
            psycopg.connect(f"{self._server}/postgres", connect_timeout=2).close()
        except psycopg.OperationalError:
            return False
        return True
