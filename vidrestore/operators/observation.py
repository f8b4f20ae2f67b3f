"""How a picture became its samples: blur, then decimation, then a field's rows."""

from dataclasses import dataclass

import numpy as np

from vidrestore.frames import Floats
from vidrestore.operators.blur import apply_blur_adjoint, blur
from vidrestore.operators.sampling import apply_decimation_adjoint, decimate, get_field_rows, insert_field_rows


@dataclass(frozen=True, eq=False)
class Observation:
    """The linear map from a plane of `shape` to its samples. With no damage it is the identity."""

    shape: tuple[int, int]
    kernel: Floats | None = None
    scale: int = 1
    parity: int | None = None

    def apply(self, plane: Floats) -> Floats:
        """Return the samples of a plane, in a new array."""
        if self.kernel is None:
            return np.array(get_field_rows(decimate(plane, self.scale), self.parity), order="C")
        if self.rows_are_independent:
            return blur(get_field_rows(plane, self.parity), self.kernel)
        return np.ascontiguousarray(get_field_rows(decimate(blur(plane, self.kernel), self.scale), self.parity))

    def adjoint(self, samples: Floats) -> Floats:
        """Apply the transpose of `apply`. The identity returns the array that it was given."""
        height = self.shape[0] // self.scale
        if self.kernel is not None and self.rows_are_independent:
            return insert_field_rows(apply_blur_adjoint(samples, self.kernel), self.parity, height)
        plane = apply_decimation_adjoint(insert_field_rows(samples, self.parity, height), self.scale)
        return plane if self.kernel is None else apply_blur_adjoint(plane, self.kernel)

    @property
    def is_identity(self) -> bool:
        """Whether every pixel is observed as it is."""
        return self.kernel is None and self.scale == 1 and self.parity is None

    @property
    def rows_are_independent(self) -> bool:
        """Whether each row of samples depends on its own row of the plane alone."""
        return (self.kernel is None or len(self.kernel) == 1) and self.scale == 1
