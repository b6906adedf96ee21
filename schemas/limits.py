"""The most that an input may hold. Each limit is well above real use."""

from dynprov.schemas.errors import InputError

MIB = 1024**2

DOWNLOAD_BYTES = 512 * MIB
INPUT_FILE_BYTES = 2048 * MIB
UNZIPPED_BYTES = 2048 * MIB
ZIP_MEMBERS = 1000
USER_TABLE_BYTES = 512 * MIB
WORKBOOK_CELLS = 10_000_000
QUERY_MEMORY_BYTES = 1536 * MIB
QUERY_DISK_BYTES = 4096 * MIB
RESULT_BYTES = 2048 * MIB
RENDERED_ROWS = 1_000_000
SETTINGS_BYTES = 1 * MIB
AMOUNT = 1e15


def refuse_over(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(f"{what} is {size / MIB:,.0f} MiB, over the limit of {limit / MIB:,.0f} MiB")
