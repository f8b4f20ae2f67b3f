"""The Muon optimiser (Jordan et al., 2024). PyTorch's own works in bfloat16 alone, which many processors lack."""

from collections.abc import Iterable

import torch
from torch import Tensor

from training.model import PRECISION

_MOMENTUM = 0.92
_WEIGHT_DECAY = 0.03
_ADAM_STEP_RMS = 0.2
_FALLING_SHARE = 0.75  # of the steps, at the end, over which the learning rate falls
_FINAL_RATE = 0.005  # of the peak


def schedule_rate(step: int, steps: int, warm_up_steps: int) -> float:
    """Return the learning rate as a share of its peak: it rises, holds, and then falls almost to zero."""
    return min(step / warm_up_steps, 1, (1 - step / steps) / _FALLING_SHARE + _FINAL_RATE)


class Muon(torch.optim.Optimizer):
    """Nesterov momentum, made nearly orthogonal, and scaled to the size of a step of Adam."""

    def __init__(self, matrices: Iterable[Tensor]) -> None:
        super().__init__(matrices, {"lr": 0.0})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:
        (group,) = self.param_groups
        for matrix in group["params"]:
            mean = self.state[matrix].setdefault("mean", torch.zeros_like(matrix)).lerp_(matrix.grad, 1 - _MOMENTUM)
            change = _orthogonalise(matrix.grad.lerp(mean, _MOMENTUM).to(PRECISION))
            matrix.mul_(1 - group["lr"] * _WEIGHT_DECAY).sub_(
                change, alpha=group["lr"] * _ADAM_STEP_RMS * max(matrix.shape) ** 0.5
            )


def _orthogonalise(matrix: Tensor) -> Tensor:
    """Run four Newton-Schulz steps, which push every singular value towards 1."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalise(matrix.T).T
    matrix = matrix / matrix.norm().clamp_min(1e-7)
    for _ in range(4):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix
