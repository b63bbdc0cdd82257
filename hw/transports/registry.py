"""Every transport, by its name."""

from fadeforge.hw.transports.converters.transport import ConverterTransport
from fadeforge.hw.transports.ethernet import EthernetTransport
from fadeforge.hw.transports.i2s.transport import I2sTransport
from fadeforge.hw.transports.pins import PinTransport
from fadeforge.hw.transports.serial import SerialTransport
from fadeforge.hw.transports.transport import Transport

TRANSPORTS: dict[str, type[Transport]] = {
    transport.kind: transport
    for transport in (
        SerialTransport,
        EthernetTransport,
        PinTransport,
        ConverterTransport,
        I2sTransport,
    )
}
