"""infra/compose.yaml, with its variables filled in as the Compose specification says."""

import re
from pathlib import Path

import yaml

INFRA = Path(__file__).parents[2] / "infra"
VARIABLE = re.compile(r"\$\{(\w+):([-?])([^}]*)\}")


class MissingVariableError(Exception):
    pass


def read_yaml(path):
    return yaml.safe_load(path.read_text())


def settings_in(path):
    return dict(re.findall(r"^(\w+)=(.*)$", path.read_text(), re.MULTILINE))


def compose(settings):
    def value(match):
        name, operator, otherwise = match.groups()
        if operator == "?" and not settings.get(name):
            raise MissingVariableError(name)
        return settings.get(name) or otherwise

    def filled(node):
        if isinstance(node, dict):
            return {key: filled(child) for key, child in node.items()}
        if isinstance(node, list):
            return list(map(filled, node))
        return VARIABLE.sub(value, node) if isinstance(node, str) else node

    return filled(read_yaml(INFRA / "compose.yaml"))
