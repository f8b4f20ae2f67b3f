"""Every kind of damage, in the order in which it is undone. `degrade` does it in the reverse order."""

from vidrestore.damage.blur import Blur
from vidrestore.damage.edges import Edges
from vidrestore.damage.kind import Kind
from vidrestore.damage.noise import SignalNoise
from vidrestore.damage.scan import ScanLines

KINDS: tuple[Kind, ...] = (
    Edges(),
    ScanLines(),
    SignalNoise(),
    Blur(),
)
