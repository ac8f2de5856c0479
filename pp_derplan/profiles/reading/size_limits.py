"""The largest file that is read. Ten years of quarter-hours are 350,640 rows, or 10 to 40 MB."""

from pp_derplan.errors import InputError

# Counted after unpacking, since a small archive can hold a huge file.
MAX_BYTES = 200_000_000
MAX_ROWS = 3_000_000
# Each cell is held as text for a while; this many take about 2 GB.
MAX_CELLS = 25_000_000
# Remedies are tried until this many rows have been read, which takes a few seconds. A reading counts as at least
# MIN_ROWS_OF_TRIAL, for the work that does not depend on the size.
MAX_ROWS_TRIED = 300_000
MIN_ROWS_OF_TRIAL = 2_000


def check_bytes(n_bytes: int) -> None:
    if n_bytes > MAX_BYTES:
        raise _too_large(f"{MAX_BYTES / 1e6:g} MB (unpacked)")


def check_shape(n_rows: int, n_cells: int) -> None:
    if n_rows > MAX_ROWS:
        raise _too_large(f"{MAX_ROWS:,} rows")
    if n_cells > MAX_CELLS:
        raise _too_large(f"{MAX_CELLS:,} cells")


def _too_large(limit: str) -> InputError:
    return InputError(
        f"The file is past the limit of {limit}. Keep only the years and columns that the study needs, "
        "or average it to quarter-hours."
    )
