"""What a file may ask of the reader. Six months at 1 Hz are 16 million rows, or 4 GB in a wide export."""

from procedures.errors import InputError

GB = 10**9

FILE_BYTES = 20 * GB
UNPACKED_BYTES = 40 * GB
PACKING_RATIO = 500  # measurements shrink 3 to 50 times
ROWS = 500_000_000
COLUMNS = 2_000
LINE_BYTES = 1_000_000
HEADER_LINES = 2_000
# A sheet is unpacked in one piece, so it has limits of its own.
SHEET_BYTES = 2 * GB
SHEET_CELLS = 50_000_000

BATCH_BYTES = 8 << 20
MEMORY_BYTES = 32 << 20  # a longer recording waits on disk


def refuse_beyond(amount: int, limit: int, subject: str, unit: str) -> None:
    if amount > limit:
        raise InputError(f"{subject} has more than {limit:,} {unit}, which is the limit.")


def check_unpacked(unpacked_bytes: int, packed_bytes: int) -> None:
    refuse_beyond(unpacked_bytes, UNPACKED_BYTES, "The unpacked file", "bytes")
    if unpacked_bytes > max(packed_bytes * PACKING_RATIO, MEMORY_BYTES):
        raise InputError(f"The file unpacks to more than {PACKING_RATIO} times its size, which is the limit.")
