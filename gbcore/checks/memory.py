"""Refuse a request that cannot fit in memory, before anything is allocated."""

import os

from ..errors import DataError

BYTES_PER_NUMBER = 8
ASSUMED_BYTES = 2**37  # where the system does not tell: 128 GiB, more than most machines have


def capacity() -> int:
    """Return how many numbers this process can hold at most."""
    try:
        import resource

        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        allowed = resource.getrlimit(resource.RLIMIT_AS)[0]  # negative if there is no limit
    except (ImportError, ValueError, OSError):
        installed = allowed = ASSUMED_BYTES
    return min(size for size in (installed, allowed, 2**62) if size > 0) // BYTES_PER_NUMBER


def require_room(numbers: int, **sizes: int) -> None:
    """Refuse to hold that many numbers at once. `sizes` are the arguments that ask for them."""
    if numbers > (most := capacity()):
        asked = " with ".join(f"{name}={size}" for name, size in sizes.items())
        room = f"{most * BYTES_PER_NUMBER / 1e9:.3g} GB"
        raise DataError(f"{asked} needs more than the {room} of memory that there is; ask for less")
