"""A trained network as an 8-bit ONNX graph."""

import os
from pathlib import Path

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from training.model import Network, weight_steps
from vidrestore.terms.learned.evidence import ONE, ZERO


def export(network: Network, path: Path) -> None:
    """Bytes in, channels last; integer convolutions, whose clipping at zero is the ReLU; floats out."""
    constants: dict[str, np.ndarray] = {}

    def constant(value: object, kind: type) -> str:
        name = f"constant{len(constants)}"
        constants[name] = np.asarray(value, kind)
        return name

    nodes = [helper.make_node("Transpose", ["evidence"], ["layer0"], perm=[0, 3, 1, 2])]
    steps = [1 / ONE, *(network.ceilings / 255).tolist()]
    *hidden, (last_weight, last_bias) = [(weight.detach(), bias.detach()) for weight, bias in network.layers()]
    for index, (weight, bias) in enumerate(hidden):
        spacing = weight_steps(weight)
        inputs = [
            f"layer{index}", constant(steps[index], np.float32), constant(0 if index else ZERO, np.uint8),
            constant((weight / spacing).round().numpy(), np.int8), constant(spacing.flatten().numpy(), np.float32),
            constant(0, np.int8), constant(steps[index + 1], np.float32), constant(0, np.uint8),
            constant((bias / spacing.flatten() / steps[index]).round().numpy(), np.int32),
        ]  # fmt: skip
        nodes.append(helper.make_node("QLinearConv", inputs, [f"layer{index + 1}"], pads=[weight.shape[-1] // 2] * 4))
    spacing = weight_steps(last_weight)
    inputs = [
        "features", constant((last_weight / spacing).round()[:, :, 0, 0].T.numpy(), np.int8),
        constant(steps[-1], np.float32), constant(spacing.flatten().numpy(), np.float32),
        constant(0, np.uint8), constant(0, np.int8), constant(last_bias.numpy(), np.float32),
    ]  # fmt: skip
    nodes.append(helper.make_node("Transpose", [f"layer{len(hidden)}"], ["features"], perm=[0, 2, 3, 1]))
    nodes.append(helper.make_node("MatMulIntegerToFloat", inputs, ["answer"], domain="com.microsoft"))
    graph = helper.make_graph(
        nodes,
        path.stem,
        [helper.make_tensor_value_info("evidence", TensorProto.UINT8, [1, "rows", "columns", hidden[0][0].shape[1]])],
        [helper.make_tensor_value_info("answer", TensorProto.FLOAT, [1, "rows", "columns", len(last_bias)])],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    opsets = [helper.make_opsetid("", 17), helper.make_opsetid("com.microsoft", 1)]
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    partial.write_bytes(onnx.helper.make_model(graph, opset_imports=opsets, ir_version=8).SerializeToString())
    os.replace(partial, path)
