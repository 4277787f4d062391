"""Commands are found, not listed: adding a module adds a command."""

import importlib
import pkgutil
from types import ModuleType

import typer


def register_all(package: ModuleType, app: typer.Typer) -> None:
    for module in pkgutil.iter_modules(package.__path__):
        importlib.import_module(f"{package.__name__}.{module.name}").register(app)
