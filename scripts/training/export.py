"""Exports a trained network as an ONNX graph whose products are of 8-bit integers."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
import torch
from onnx import NodeProto, TensorProto, helper, numpy_helper
from torch import Tensor

from training.model import NORM_FLOOR, Chain, Network, measure_weight_steps
from vidrestore.networks.evidence import ONE, ZERO

_NORMALISED_CEILING = 6.0
_Layer = tuple[Tensor, Tensor]


class _QuantisedTensor(NamedTuple):
    """A tensor of bytes, channels last, that stand for (byte - zero) * step. With a zero of 0, clipping is a ReLU."""

    name: str
    step: float
    zero: int


def export(network: Network, path: Path) -> None:
    """Write a network as ONNX, with bytes in and floats out, both with the channels last."""
    graph = _Graph()
    layers = [(weight.detach(), bias.detach()) for weight, bias in network.layers()]
    build = _add_chain if isinstance(network, Chain) else _add_residual_layers
    features = build(graph, _QuantisedTensor("evidence", 1 / ONE, ZERO), layers[:-1], network.ceilings.tolist())
    graph.add_product(features, layers[-1])
    graph.nodes[-1].output[0] = "answer"
    ends = (("evidence", TensorProto.UINT8, layers[0][0].shape[1]), ("answer", TensorProto.FLOAT, len(layers[-1][1])))
    first, last = (helper.make_tensor_value_info(name, kind, [1, "rows", "columns", size]) for name, kind, size in ends)
    whole = helper.make_graph(graph.nodes, path.stem, [first], [last], graph.constants)
    opsets = [helper.make_opsetid("", 17), helper.make_opsetid("com.microsoft", 1)]
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    partial.write_bytes(helper.make_model(whole, opset_imports=opsets, ir_version=8).SerializeToString())
    partial.replace(path)


def read_exported_layers(path: Path) -> list[_Layer]:
    """Return the weights and the bias of each convolution of an exported network, to go on training from."""
    graph = onnx.load(path).graph
    constants = {c.name: torch.tensor(numpy_helper.to_array(c).astype(np.float32)) for c in graph.initializer}
    layers = []
    for node in graph.node:
        given = [constants[name] for name in node.input if name in constants]
        if node.op_type == "QLinearConv":
            step, _, weight, spacing, *_, bias = given
            layers.append((weight * spacing[:, None, None, None], bias * spacing * step))
        elif node.op_type == "MatMulIntegerToFloat":
            weight, _, spacing, *_, bias = given
            layers.append(((weight * spacing).T[..., None, None], bias))
    return layers


def _add_chain(
    graph: "_Graph", values: _QuantisedTensor, layers: list[_Layer], ceilings: list[float]
) -> _QuantisedTensor:
    for layer, ceiling in zip(layers, ceilings, strict=True):
        values = graph.add_convolution(values, layer, ceiling, relu=True)
    return values


def _add_residual_layers(
    graph: "_Graph", evidence: _QuantisedTensor, layers: list[_Layer], ceilings: list[float]
) -> _QuantisedTensor:
    total, width, inner = graph.add_product(evidence, layers[0]), len(layers[0][1]), enumerate(layers[1:])
    for index, layer in inner:
        wide = layer[0].shape[-1] == 3
        values = graph.add_convolution(
            graph.add_normalisation(total, width, relu=wide), layer, ceilings[index], relu=not wide
        )
        change = (
            graph.add("DequantizeLinear", values.name, *graph.add_grid(values))
            if wide
            else graph.add_product(values, next(inner)[1])
        )
        total = graph.add("Add", total, change)
    return graph.add_normalisation(total, width, relu=False)


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[NodeProto] = []
        self.constants: list[TensorProto] = []

    def add(self, operator: str, *inputs: str, **attributes: Any) -> str:
        self.nodes.append(helper.make_node(operator, inputs, [f"value{len(self.nodes)}"], **attributes))
        return self.nodes[-1].output[0]

    def add_constant(self, value: object, kind: type = np.float32) -> str:
        self.constants.append(numpy_helper.from_array(np.asarray(value).astype(kind), f"constant{len(self.constants)}"))
        return self.constants[-1].name

    def add_grid(self, values: _QuantisedTensor) -> tuple[str, str]:
        return self.add_constant(values.step), self.add_constant(values.zero, np.uint8)

    def add_convolution(self, values: _QuantisedTensor, layer: _Layer, ceiling: float, relu: bool) -> _QuantisedTensor:
        """Add an 8-bit convolution. ONNX wants the channels first; its runtime takes the transposes out again."""
        (weight, bias), out = layer, _choose_grid(ceiling, relu)
        spacing = measure_weight_steps(weight)
        name = self.add(
            "QLinearConv", self.add("Transpose", values.name, perm=[0, 3, 1, 2]), *self.add_grid(values),
            self.add_constant((weight / spacing).round().numpy(), np.int8),
            self.add_constant(spacing.flatten().numpy()),
            self.add_constant(0, np.int8), *self.add_grid(out),
            self.add_constant((bias / spacing.flatten() / values.step).round().numpy(), np.int32),
            pads=[weight.shape[-1] // 2] * 4,
        )  # fmt: skip
        return out._replace(name=self.add("Transpose", name, perm=[0, 2, 3, 1]))

    def add_product(self, values: _QuantisedTensor, layer: _Layer) -> str:
        """Add a 1x1 layer that gives floats."""
        (weight, bias), (step, zero) = layer, self.add_grid(values)
        spacing = measure_weight_steps(weight)
        matrix = self.add_constant((weight / spacing).round()[:, :, 0, 0].T.numpy(), np.int8)
        return self.add(
            "MatMulIntegerToFloat", values.name, matrix, step, self.add_constant(spacing.flatten().numpy()),
            zero, self.add_constant(0, np.int8), self.add_constant(bias.numpy()), domain="com.microsoft",
        )  # fmt: skip

    def add_normalisation(self, floats: str, width: int, relu: bool) -> _QuantisedTensor:
        out = _choose_grid(_NORMALISED_CEILING, relu)
        floats = self.add("LayerNormalization", floats, self.add_constant(np.ones(width)), epsilon=NORM_FLOOR)
        return out._replace(name=self.add("QuantizeLinear", floats, *self.add_grid(out)))


def _choose_grid(ceiling: float, relu: bool) -> _QuantisedTensor:
    return _QuantisedTensor("", ceiling / 255, 0) if relu else _QuantisedTensor("", ceiling / 127, ZERO)
