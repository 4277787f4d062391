"""What every stored model says about itself."""

from pydantic import BaseModel, ConfigDict


class ModelCard(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    format: int
    """Version of this model's file layout and features."""
    command: str
    """The command that trained it."""
    seed: int
    scores: dict[str, float]
    """On data that training never saw."""
