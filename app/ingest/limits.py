"""How much the reader takes on."""

from tempervol.ingest.errors import FileTooLargeError

MAX_BYTES = 200_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 60_000_000
MAX_MEMORY = 4_000_000_000


def seconds_for(size: int) -> float:
    """How long a file of this many bytes may take to parse, on a slow and busy machine."""
    return 60 + size / 1e6


def check_size(size: int, max_bytes: int, what: str = "The file") -> None:
    if size > max_bytes:
        raise FileTooLargeError(
            f"{what} is larger than the limit of {max_bytes / 1e6:g} MB. "
            "Keep only the columns and dates you need."
        )


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise FileTooLargeError(
            f"The table spans {rows:,} rows and {columns:,} columns; the limits are "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Keep only those you need."
        )
