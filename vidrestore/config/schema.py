"""Every setting."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Config:
    """The settings of a run."""

    preset: Literal["fast", "balanced", "best"] = "balanced"
    prior: str = "learned"
    solver: str = "auto"
    sigma: float | Literal["auto"] = "auto"
    chroma_sigma: float | Literal["auto"] = "auto"
    strength: float = 1.0
