"""How `--help` lists the commands."""

from typing import Any

from typer.core import TyperGroup

# In the order in which a new user needs them. A command that is not named here is listed last.
SECTIONS = {
    "Try it": ("demo", "simulate"),
    "Look at files, and store nothing": ("inspect", "analyze", "diagnose", "fill"),
    "Follow a plant from day to day": ("ingest", "jobs", "alarms", "report", "serve", "plants"),
    "Run a site or a fleet": ("users", "mail", "backup", "restore", "worker", "dead-letters", "train"),
    "Read inverters and SCADAs": ("edge", "tokens", "agents"),
}


class Commands(TyperGroup):
    """Lists each command with its whole first paragraph, which Typer would cut off at the end of the line."""

    def sections(self) -> dict[str, tuple[str, ...]]:
        return {"Commands": tuple(self.commands)}

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, names in self.sections().items():
            if rows := [(name, _summary(self.commands[name].help)) for name in names if name in self.commands]:
                with formatter.section(title):
                    formatter.write_dl(rows)


class Program(Commands):
    """The top command, which sorts the others into sections."""

    def sections(self) -> dict[str, tuple[str, ...]]:
        listed = {name for names in SECTIONS.values() for name in names}
        return SECTIONS | {"Other commands": tuple(name for name in self.commands if name not in listed)}


def _summary(text: str | None) -> str:
    return " ".join((text or "").split("\n\n")[0].split())
