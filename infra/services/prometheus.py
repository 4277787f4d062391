"""Debian's Prometheus, scraping and evaluating pvsentry's rules every second."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import httpx

from infra.services.process import Daemon, free_port, require, with_parent

RULES = Path(__file__).parents[1] / "prometheus" / "rules.yml"


class Prometheus:
    """`targets` maps a job's name to the host:port addresses that it scrapes, with `token` if there is one."""

    def __init__(self, folder: Path, targets: Mapping[str, list[str]], token: str | None = None) -> None:
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}"
        login = {"authorization": {"credentials": token}} if token else {}
        jobs = [{"job_name": job, "static_configs": [{"targets": hosts}], **login} for job, hosts in targets.items()]
        config = folder / "prometheus.yml"
        pace = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config.write_text(json.dumps({"global": pace, "rule_files": [str(RULES)], "scrape_configs": jobs}))
        options = [f"--config.file={config}", f"--storage.tsdb.path={folder / 'prometheus'}"]
        command = [*with_parent(), require("prometheus", "prometheus"), *options, f"--web.listen-address={address}"]
        self._daemon = Daemon(command, folder / "prometheus.log", self._answers)

    def start(self) -> None:
        self._daemon.start()

    def stop(self) -> None:
        self._daemon.stop()

    def query(self, expression: str) -> list[dict[str, Any]]:
        answer = httpx.get(f"{self.url}/api/v1/query", params={"query": expression}, trust_env=False)
        return answer.raise_for_status().json()["data"]["result"]

    def _answers(self) -> bool:
        try:
            return httpx.get(f"{self.url}/-/ready", trust_env=False).is_success
        except httpx.TransportError:
            return False
