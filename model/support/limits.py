"""The stated limits of a scenario: well above real use, and checked before memory is spent."""

from fadeforge.model.support.errors import InputError

FILE_BYTES = 16 << 20
UNPACKED_BYTES = 1 << 30  # of the arrays in a NumPy or MATLAB file
NESTING = 16  # tables and lists inside each other
NODES = 256
ANTENNAS = 64  # on one node
NAME_BYTES = 128  # a node's name becomes a file's
LINKS = 65_536  # each direction counts
WILDCARD_PAIRS = 4 * LINKS  # before later tables override earlier ones
EVENTS = 100_000
PATHS = 1 << 20  # in all links together
TAPS = 1 << 21
MIX_ENTRIES = 1 << 24
DELAY_SAMPLES = 1 << 24
DOPPLER = 0.01  # of the sample rate
CLOCK_OFFSET = 2000  # ppm, either way


def check(count: float, limit: int, what: str, fix: str = "") -> None:
    if count > limit:
        raise InputError(f"{count:,.0f} {what} are over the limit of {limit:,}. {fix}".rstrip())


def check_unpacked(size: int) -> None:
    if size > UNPACKED_BYTES:
        raise InputError(f"unpacks to over {UNPACKED_BYTES >> 20} MiB. Save only what is needed.")
