"""Powers up a bitstream in simulation, and reads its self-test's verdict from the board's pins."""

import inspect
import json
import re
import struct
from dataclasses import asdict, dataclass, replace
from importlib import metadata
from pathlib import Path

from fadeforge.boards.catalogue import Board
from fadeforge.boards.simulator.engine import SECOND
from fadeforge.boards.stages import run_stage
from fadeforge.boards.testbench.board import BitstreamBoard
from fadeforge.boards.testbench.serial_port import SerialAdapter
from fadeforge.boards.testbench.unpacking import decode, unpack
from fadeforge.hw import sdram_timing
from fadeforge.hw.registers import Register, Status
from fadeforge.hw.sdram.chip import SdramChip
from fadeforge.hw.transports import protocol
from fadeforge.hw.transports.serial import BYTE_BITS
from fadeforge.model.support.cache import source_digest
from fadeforge.model.support.errors import CheckError
from fadeforge.model.support.progress import Progress, silent

SLICE_CYCLES = 4096
PROBE_CYCLES = 1 << 19  # between two looks at a self-test whose length is not known
MOST_CYCLES = 1 << 27  # twice the self-test of the largest fold
REPLY_CYCLES = 1 << 16  # that a board may take to answer, beside the time on the wire
_BANNER = re.compile(rb"fadeforge test (passed|FAILED) ([0-9a-f]{8})\r\n")
_BANNER_BYTES = 32
_LONGEST_BANNER = 1 << 20  # cycles; at a slower baud rate the LEDs alone tell
# The banner begins with "f", on which the line flips six times, the last after nine bits.
_FIRST_FLIPS, _FIRST_BITS = 6, 9


@dataclass(frozen=True)
class BitstreamCheck:
    """`cycles` of the core's `clock`, in Hz, passed until the verdict. `crc` is the board's own."""

    failure: str | None
    cycles: int = 0
    clock: float | None = None
    crc: int | None = None
    notes: tuple[str, ...] = ()  # whatever was not simulated from the file itself
    seconds: float = 0

    @property
    def passed(self) -> bool:
        return self.failure is None

    def describe(self) -> dict[str, object]:
        return {"passed": self.passed, "cycles": self.cycles}


def check_bitstream(
    file: Path,
    board: Board,
    baud: int | None = None,
    most_cycles: int | None = None,
    progress: Progress = silent,
) -> BitstreamCheck:
    """The verdict is cached by the file's bytes, the board, and the simulator with its database.

    Without `most_cycles`, the board is asked at `baud` now and then whether it is getting on.
    """
    unpacked = unpack(file, board, progress)

    def work(folder: Path) -> None:
        try:
            simulated = BitstreamBoard(decode(file, board, progress), board)
            check = power_up(simulated, baud, most_cycles, progress)
        except CheckError as error:
            check = BitstreamCheck(str(error))
        (folder / "verdict.json").write_text(json.dumps(asdict(check)))

    settings = [*_simulator_identity(board), repr(board), repr((baud or board.baud, most_cycles))]
    stage = run_stage(unpacked.folder, {}, settings, work)
    check = BitstreamCheck(**json.loads((stage.folder / "verdict.json").read_bytes()))
    seconds = unpacked.seconds + stage.seconds
    return replace(check, notes=tuple(check.notes), seconds=seconds)


def power_up(
    simulated: BitstreamBoard,
    baud: int | None = None,
    most_cycles: int | None = None,
    progress: Progress = silent,
) -> BitstreamCheck:
    """Run a new board until its banner has been read, and it has answered a host at `baud`."""
    baud = baud or simulated.board.baud
    serial, notes = simulated.serial, tuple(simulated.chip.schedule.netlist.notes)
    with progress("Simulating the bitstream's self-test", most_cycles) as advance:
        failure, last_crc = None, None
        while not failure and len(serial.unread.flips) < _FIRST_FLIPS:
            before = simulated.cycles
            simulated.run(SLICE_CYCLES)
            advance(SLICE_CYCLES)
            if simulated.cycles > (most_cycles or MOST_CYCLES) + _LONGEST_BANNER * _began(serial):
                failure = f"its self-test has not ended after {simulated.cycles:,} cycles"
            elif not most_cycles and before // PROBE_CYCLES < simulated.cycles // PROBE_CYCLES:
                failure, last_crc = _stalled(simulated, baud, last_crc)
        check = BitstreamCheck(failure, simulated.cycles, simulated.clock, notes=notes)
        return check if failure else _read_verdict(simulated, check, baud)


def _began(serial: SerialAdapter) -> bool:
    return bool(len(serial.unread.flips))


def _read_verdict(simulated: BitstreamBoard, check: BitstreamCheck, baud: int) -> BitstreamCheck:
    serial, board, notes = simulated.serial, simulated.board, list(check.notes)
    first, last = serial.unread.flips[[0, _FIRST_FLIPS - 1]].tolist()
    serial.baud = _FIRST_BITS * SECOND / (last - first)
    length = round((_BANNER_BYTES + 1) * BYTE_BITS * simulated.clock / serial.baud)
    verdicts, crc = simulated.leds & {"passed", "failed"}, None
    if length <= _LONGEST_BANNER or not verdicts:
        simulated.run(length)
        if not (banner := _BANNER.fullmatch(simulated.take_serial())):
            return replace(check, failure="its serial port does not report the self-test")
        verdicts.add(banner[1].decode().lower())
        crc = int(banner[2], 16)
    else:
        notes.append("Its serial port is too slow to simulate, so only the LEDs were read.")
    failure: str | None
    if simulated.sdram and simulated.sdram.complaint:
        failure = simulated.sdram.complaint
    elif verdicts != {"passed"}:
        failure = "its self-test fails: the core's output is not the golden model's"
    elif board.leds.pins and "passed" not in simulated.leds:
        failure = "its self-test passes, but the first LED does not show it"
    elif crc is not None and _status_and_crc(simulated, baud) is None:
        failure = f"its self-test passes, but {_silence(baud)}"
    else:
        failure = _wrong_level(simulated)
    constants = *board.constants.low, *board.constants.high
    if loose := [pin for pin in constants if not simulated.chip.drives(pin)]:
        notes.append(f"It does not drive {', '.join(loose)}, which {board.name} needs held.")
    cycles = simulated.lit_at.get(min(verdicts), simulated.cycle_at(first))
    return replace(check, failure=failure, cycles=cycles, crc=crc, notes=tuple(notes))


def _wrong_level(simulated: BitstreamBoard) -> str | None:
    """Of the pins that must be steady by now."""
    chip, constants, phy = simulated.chip, simulated.board.constants, simulated.board.ethernet
    for level, pins in enumerate((constants.low, constants.high)):
        for pin in pins:
            if chip.drives(pin) and chip.level(pin) != level:
                return f"it drives the constant pin {pin} to the wrong level"
    if phy and phy.reset and chip.drives(phy.reset) and not chip.level(phy.reset):
        return f"it holds the Ethernet PHY in reset, on pin {phy.reset}"
    return None


def _stalled(
    simulated: BitstreamBoard, baud: int, last_crc: int | None
) -> tuple[str | None, int | None]:
    """(the failure, if any; the CRC so far, once the core has primed)."""
    where = f"its self-test has not ended after {simulated.cycles:,} cycles"
    if (answer := _status_and_crc(simulated, baud)) is None:
        return f"{where}, and {_silence(baud)}", None
    status, crc = answer
    if crc == last_crc:
        return f"{where}, and makes no progress", None
    return None, crc if status & Status.PRIMED else None


def _silence(baud: int) -> str:
    return f"it does not answer at {baud:,} baud (see --baud)"


def _status_and_crc(simulated: BitstreamBoard, baud: int) -> tuple[int, ...] | None:
    """Read over the serial port of a copy of the chip. None if that does not answer."""
    chip, pins = simulated.chip.fork(), simulated.board.serial
    serial = SerialAdapter(chip, pins.rx, pins.tx, baud)
    wanted = Register.STATUS.address, protocol.BoardRegister.CRC.address
    reads = struct.pack("<2I", *(protocol.command(protocol.Operation.READ, at) for at in wanted))
    serial.send(request := protocol.framed(protocol.request(0, reads, claim=True)))
    # The reply is as long as the request, and a banner may come ahead of it.
    on_the_wire = (3 * len(request) + _BANNER_BYTES) * BYTE_BITS / baud * simulated.clock
    received = b""
    for _ in range(0, round(on_the_wire) + REPLY_CYCLES, SLICE_CYCLES):
        serial.watch(chip.run(round(SLICE_CYCLES * SECOND / simulated.clock)))
        received += serial.receive()
        for reply in map(protocol.parse_reply, protocol.unframed(received)[0]):
            if reply and len(reply.data) == len(reads):
                return struct.unpack("<2I", reply.data)
    return None


def _simulator_identity(board: Board) -> list[str]:
    """The chip's database comes from the tools' packages, even where native tools are run."""
    boards = Path(__file__).parents[1]
    patterns = "simulator/**/*.py", "testbench/*.py", "families/*.py"
    sources = [source for pattern in patterns for source in boards.glob(pattern)]
    sources += [Path(inspect.getfile(each)) for each in (SdramChip, sdram_timing)]
    packages = sorted({package for package, _ in board.family.packaged.values()})
    return [source_digest(sources), *map(_version, packages)]


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # a native tool stands in for it
        return ""
