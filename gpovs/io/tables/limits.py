"""How large a table may be. These keep reading one within about 1.5 GB of memory."""

from gpovs.errors import InputError

MAX_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 10_000_000
MAX_COLUMNS = 6_000


def check_limit(amount: int, limit: int, unit: str) -> None:
    if amount > limit:
        raise InputError(
            f"It has {amount:,} {unit}, and the limit is {limit:,}. Delete the rows and columns "
            f"that are not needed, or give each point one row: its mean, count and sd."
        )
