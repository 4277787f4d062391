"""Turns a torch network into an ONNX model that carries its card."""

import io
import warnings

import onnx
import torch

from pvsentry.model.model_card import ModelCard


def to_onnx(network: torch.nn.Module, name: str, shape: tuple[int, ...], card: ModelCard) -> bytes:
    """The model's one input is called `name`, and takes any number of tables of this `shape`."""
    file = io.BytesIO()
    # The tracing exporter warns that it is old, but needs no further package.
    with warnings.catch_warnings(action="ignore"):
        example = (torch.zeros(2, *shape),)
        torch.onnx.export(
            network, example, file, input_names=[name], dynamic_axes={name: [0]}, opset_version=17, dynamo=False
        )
    model = onnx.load_from_string(file.getvalue())
    onnx.helper.set_model_props(model, {"card": card.model_dump_json()})
    return model.SerializeToString()
