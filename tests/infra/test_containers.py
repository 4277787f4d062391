"""What can be checked of the containers without Docker."""

import re
import stat
import subprocess

import pytest
import typer

from pvsentry.cli.app import build_app
from tests.infra.compose import INFRA, VARIABLE, MissingVariableError, compose, read_yaml, settings_in

EXAMPLE = INFRA / "compose.env.example"
DOCKERFILE = (INFRA / "Dockerfile").read_text()


def make_env(path):
    return subprocess.run([INFRA / "containers/make-env.sh", path], capture_output=True, text=True, check=False)


@pytest.fixture
def secrets(tmp_path):
    make_env(tmp_path / ".env").check_returncode()
    return settings_in(tmp_path / ".env")


@pytest.fixture
def services(secrets):
    return compose(secrets)["services"]


def test_the_secrets_are_random_private_and_never_overwritten(secrets, tmp_path):
    assert secrets.keys() == settings_in(EXAMPLE).keys()
    assert all(re.fullmatch("[0-9a-f]{48}", secret) for secret in secrets.values())
    assert len(set(secrets.values())) == len(secrets)
    assert stat.S_IMODE((tmp_path / ".env").stat().st_mode) == 0o600
    again = make_env(tmp_path / ".env")
    assert again.returncode == 1 and "exists" in again.stderr
    assert settings_in(tmp_path / ".env") == secrets


def test_no_secret_has_a_default(secrets, services):
    assert set(settings_in(EXAMPLE).values()) == {""}
    for name in secrets:
        with pytest.raises(MissingVariableError, match=name):
            compose(secrets | {name: ""})
    for service in services.values():
        for name, value in service.get("environment", {}).items():
            assert not re.search("PASSWORD|TOKEN|SECRET", name) or value in secrets.values()


def test_the_example_names_every_setting():
    used = {match[1] for match in VARIABLE.finditer((INFRA / "compose.yaml").read_text())}
    assert used == set(re.findall(r"^#?(\w+)=", EXAMPLE.read_text(), re.MULTILINE))


def test_images_are_pinned_and_run_unprivileged_on_loopback(services):
    images = [service["image"] for service in services.values() if "build" not in service]
    for image in [*images, re.search(r"FROM (\S+)", DOCKERFILE)[1]]:
        assert re.search(r":v?\d+\.\d+\.\d+", image)
    for name, service in services.items():
        user = re.findall(r"^USER (\S+)", DOCKERFILE, re.MULTILINE)[-1] if "build" in service else service["user"]
        assert user not in ("root", "0")
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert "healthcheck" in service or service["restart"] == "no", name
    assert not any("ports" in services[name] for name in ("kafka", "database", "worker"))


def test_every_mounted_or_copied_file_exists(secrets, services):
    sources = {volume.split(":")[0] for service in services.values() for volume in service["volumes"]}
    files = {source for source in sources if source.startswith("./")} - {"./inbox"}
    assert [source for source in files if not (INFRA / source).exists()] == []
    assert sources - files - {"./inbox"} == compose(secrets)["volumes"].keys()
    build = services["server"]["build"]
    context = INFRA / build["context"]
    assert (context / build["dockerfile"]).read_text() == DOCKERFILE
    copied = {
        name for names in re.findall(r"^COPY (?!--)(.+) \S+$", DOCKERFILE, re.MULTILINE) for name in names.split()
    }
    assert copied == set(re.findall(r"^!(.+)", (context / ".dockerignore").read_text(), re.MULTILINE))
    assert all((context / name).exists() for name in copied)


@pytest.mark.parametrize("name", ["server", "worker"])
def test_pvsentry_takes_the_commands_flags_and_variables(name, services, monkeypatch):
    word, *flags = services[name]["command"]
    settings = dict(re.findall(r"(PVSENTRY_\w+)=(\S+)", DOCKERFILE)) | services[name]["environment"]
    for variable, value in settings.items():
        monkeypatch.setenv(variable, value)
    command = typer.main.get_command(build_app()).commands[word]
    assert {variable for variable in settings if "PVSENTRY" in variable} <= {each.envvar for each in command.params}
    parsed = command.make_context(word, flags).params
    assert (parsed["host"], parsed["retention_days"], parsed["smtp_url"]) == ("0.0.0.0", None, None)
    assert f":{parsed['port']}/health" in services[name]["healthcheck"]["test"][-1]


def test_prometheus_scrapes_the_containers_with_their_token(secrets, services):
    server, workers = read_yaml(INFRA / "prometheus/compose.yml")["scrape_configs"]
    host, port = server["static_configs"][0]["targets"][0].split(":")
    found = workers["dns_sd_configs"][0]
    (secret,) = services["prometheus"]["secrets"]
    token = secrets[compose(secrets)["secrets"][secret]["environment"]]
    for job, service, number in ((server, host, port), (workers, found["names"][0], found["port"])):
        assert f"--port={number}" in services[service]["command"]
        assert services[service]["environment"]["PVSENTRY_METRICS_TOKEN"] == token
        assert job["authorization"]["credentials_file"] == f"/run/secrets/{secret}"


def test_grafana_gets_what_its_provisioning_names(services):
    grafana, folder = services["grafana"], INFRA / "grafana/provisioning"
    wanted = set(re.findall(r"\$(\w+)", (folder / "datasources/pvsentry.yml").read_text()))
    assert wanted == {name for name in grafana["environment"] if not name.startswith("GF_")}
    (provider,) = read_yaml(folder / "dashboards/pvsentry.yml")["providers"]
    assert f"./grafana/dashboards:{provider['options']['path']}:ro" in grafana["volumes"]
    password = "GRAFANA_DATABASE_PASSWORD"
    assert grafana["environment"][password] == services["grafana-role"]["environment"][password]
