"""How much qpm reads. Each limit is checked on declared sizes, before memory is taken."""

from qpm.common.errors import InputError

MAX_ITEMS = 1_000_000
MAX_ITEM_VALUES = 2**20
MAX_FULL_SIZE_VALUES = 2**24
MAX_TOTAL_VALUES = 2**27
MAX_PICTURE_PIXELS = 250_000_000
MAX_ARCHIVED_BYTES = 2**31
MAX_TABLE_BYTES = 2**29


def gigabytes(size: float) -> str:
    """Write a number of bytes.

    >>> gigabytes(2.5e9)
    '2.5 GB'
    """
    return f"{size / 1e9:,.1f} GB"


def check_count(count: int, title: str) -> None:
    """Refuse more items than one database holds."""
    if count > MAX_ITEMS:
        raise InputError(
            f"{title}: {count:,} items, and the limit is {MAX_ITEMS:,}. "
            "Split them over several databases."
        )


def check_bytes(
    size: int,
    title: str,
    limit: int = MAX_ARCHIVED_BYTES,
    fix: str = "Take a slice of it, such as :0:1000, or unpack it.",
) -> None:
    """Refuse a source that unpacks to `size` bytes or more, if that is too many."""
    if size > limit:
        raise InputError(
            f"{title} unpacks to {gigabytes(size)} or more, past the limit of "
            f"{gigabytes(limit)}. {fix}"
        )


def check_values(count: int, length: int, fix: str, *, full_size: bool = False) -> None:
    """Refuse `count` items of `length` values each, if they are too long or too many."""
    if length > (most := MAX_FULL_SIZE_VALUES if full_size else MAX_ITEM_VALUES):
        raise InputError(
            f"an item would hold {length:,} values ({(length - 1).bit_length()} qubits), "
            f"and the limit is {most:,}. {fix}"
        )
    if count * length > MAX_TOTAL_VALUES:
        raise InputError(
            f"{count:,} items of {length:,} values would take {gigabytes(8 * count * length)}, "
            f"and the limit is {gigabytes(8 * MAX_TOTAL_VALUES)}. {fix}"
        )


def check_picture(height: int, width: int, title: str) -> None:
    """Refuse a picture that is too large to decode."""
    if height * width > MAX_PICTURE_PIXELS:
        raise InputError(
            f"{title} declares {height:,}x{width:,} pixels, up to {gigabytes(4 * height * width)} "
            f"once decoded, and the limit is {MAX_PICTURE_PIXELS:,} pixels. "
            "Crop it or save a smaller copy."
        )
