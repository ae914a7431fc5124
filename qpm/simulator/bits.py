"""Arithmetic on sets of index bits, for compiled code."""

from qpm.simulator.compiler import internal


@internal
def pack(value: int, mask: int) -> int:
    """Move the bits of `value` that `mask` selects to the low end, in order."""
    packed, place = 0, 1
    while mask:
        if value & mask & -mask:
            packed |= place
        mask &= mask - 1
        place <<= 1
    return packed


@internal
def spread(packed: int, mask: int) -> int:
    """Undo `pack`."""
    value = 0
    while packed:
        if packed & 1:
            value |= mask & -mask
        mask &= mask - 1
        packed >>= 1
    return value
