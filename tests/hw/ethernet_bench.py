"""cocotb: the real driver, through cocotbext-eth's RGMII, to the whole top level with LiteEth."""

import struct
from ipaddress import IPv4Address

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.task import bridge, resume
from cocotb.triggers import RisingEdge, Timer
from cocotbext.eth import GmiiFrame, RgmiiSink, RgmiiSource
from support import benches

from fadeforge.device import requests
from fadeforge.device.board import ConnectedBoard
from fadeforge.device.executor import BoardExecutor
from fadeforge.hw.transports import protocol
from fadeforge.hw.transports.ethernet import EthernetTransport
from fadeforge.hw.transports.liteeth_core import mac_address
from fadeforge.model.golden import Golden
from fadeforge.runtime.loading import program_of

TRANSPORT = EthernetTransport()
BOARD_MAC, BOARD_IP = (
    mac_address(TRANSPORT.ip_address).to_bytes(6),
    IPv4Address(TRANSPORT.ip_address).packed,
)
HOST_MAC, HOST_IP, HOST_PORT = bytes.fromhex("020000000001"), bytes([192, 168, 1, 7]), 50123
ARP, IP, ICMP, UDP = b"\x08\x06", b"\x08\x00", 1, 17
FAST_PERIOD, SLOW_PERIOD = 7998, 8002  # ps: 250 ppm off, the least that the simulator can give
ARP_OF_IPV4 = bytes.fromhex("000108000604")


def checksum(data):
    total = sum(struct.unpack(f">{len(data) // 2}H", data))
    return (0xFFFF - (total % 0xFFFF or 0xFFFF)).to_bytes(2)


class Host:
    """ARP, IP and UDP, and a wire for the driver."""

    name = "the simulated PHY"

    def __init__(self, dut):
        self.source = RgmiiSource(dut.rgmii_rx_data, dut.rgmii_rx_control, dut.rgmii_rx_clock)
        self.sink = RgmiiSink(dut.rgmii_tx_data, dut.rgmii_tx_control, dut.delayed_tx_clock)
        for part in (self.source, self.sink):
            part.log.setLevel("WARNING")
        self.others = []

    async def put(self, kind, payload, to=BOARD_MAC):
        await self.source.send(GmiiFrame.from_payload(to + HOST_MAC + kind + payload))

    async def put_ip(self, kind, payload, to=BOARD_IP):
        start = struct.pack(">BBHHHBB", 0x45, 0, 20 + len(payload), 0, 0x4000, 64, kind)
        await self.put(IP, start + checksum(start + HOST_IP + to) + HOST_IP + to + payload)

    async def put_udp(self, data, to=BOARD_IP, port=TRANSPORT.udp_port):
        await self.put_ip(UDP, struct.pack(">4H", HOST_PORT, port, 8 + len(data), 0) + data, to)

    async def datagrams(self, microseconds=1):
        await Timer(microseconds, "us")
        found = []
        while not self.sink.empty():
            frame = self.sink.recv_nowait()
            assert frame.check_fcs()
            frame = bytes(frame.get_payload())
            kind, body = frame[12:14], frame[14:]
            assert frame[6:12] == BOARD_MAC and len(frame) >= 60
            if kind == ARP and body[6:8] == b"\0\1" and body[24:28] == HOST_IP:
                await self.put(ARP, ARP_OF_IPV4 + b"\0\2" + HOST_MAC + HOST_IP + body[8:18])
            elif kind == IP and body[9] == UDP:
                length = int.from_bytes(body[2:4])
                assert checksum(body[:20]) == b"\0\0" and body[12:20] == BOARD_IP + HOST_IP
                assert struct.unpack(">3H", body[20:26]) == (
                    TRANSPORT.udp_port,
                    HOST_PORT,
                    length - 20,
                )
                assert frame[:6] == HOST_MAC
                found.append(body[28:length])
            else:
                self.others.append(body)
        return found

    def send(self, packet):
        resume(self.put_udp)(packet)

    def receive(self):
        return resume(self.datagrams)()


@cocotb.test(timeout_time=10, timeout_unit="ms")
async def a_host_finds_it_and_streams(dut):
    dut.uart_rx.value = dut.rst.value = dut.ethernet_rst.value = 1
    Clock(dut.clk, 1e9 / benches.ETHERNET_BOARD_CLOCK, "ns").start()
    Clock(dut.ethernet_clk, 20.014, "ns").start()
    far_clocks = []  # LiteEth transmits on the clock that it receives
    for signal in (dut.rgmii_rx_clock, dut.delayed_tx_clock):
        far_clocks.append(Clock(signal, FAST_PERIOD, "ps"))
        far_clocks[-1].start()
        await Timer(2, "ns")
    for reset in (dut.rst, dut.ethernet_rst):  # the two PLLs lock at different times
        await Timer(3, "us")
        reset.value = 0
    await Timer(10, "us")
    host = Host(dut)
    await RisingEdge(dut.delayed_tx_clock)
    assert dut.rgmii_tx_clock.value and not dut.rgmii_reset.value

    asking = ARP_OF_IPV4 + b"\0\1" + HOST_MAC + HOST_IP + bytes(6) + BOARD_IP
    await host.put(ARP, asking, to=b"\xff" * 6)
    await host.datagrams(5)
    assert host.others.pop()[6:18] == b"\0\2" + BOARD_MAC + BOARD_IP
    echo = b"\0\1\0\1" + bytes(range(32))
    await host.put_ip(ICMP, b"\x08\0" + checksum(b"\x08\0" + echo) + echo)
    await host.datagrams(8), await host.datagrams(8)
    assert host.others.pop()[20:60] == b"\0\0" + checksum(echo) + echo

    claim = protocol.request(0, claim=True)
    await host.put_udp(claim, to=bytes([192, 168, 1, 51]))
    await host.put_udp(claim, port=TRANSPORT.udp_port + 1)
    for rubbish in (b"", b"hello", claim[:-1], bytes(4), claim + bytes(2)):
        await host.put_udp(rubbish)
    assert not await host.datagrams(15)

    requests.FIRST_WAIT = 1000  # wall-clock time means nothing here, and nothing may be lost
    program, samples = program_of(benches.scenario()), benches.noise(182 * 48, 2)
    board = await bridge(ConnectedBoard)(host, 1000)
    executor = await bridge(BoardExecutor)(board, [], program)
    first = await bridge(executor.process)(samples[:182])
    times = []
    for part in (samples[182 : 182 * 2], samples[182 * 2 : 182 * 36]):
        began = get_sim_time("sec")
        first = np.concatenate([first, await bridge(executor.process)(part)])
        times.append(get_sim_time("sec") - began)
    for clock in far_clocks:
        await RisingEdge(clock.signal)
        clock.stop()
        Clock(clock.signal, SLOW_PERIOD, "ps").start()
    first = np.concatenate([first, await bridge(executor.process)(samples[182 * 36 :])])
    assert np.array_equal(first, Golden(program).process(samples))
    assert not executor.replays and not board.requests.resent
    rate = 182 * (34 - 1) / (times[1] - times[0])  # the difference leaves out filling the pipes
    cocotb.log.info("%.2f MS/s at each of two nodes, both ways", rate / 1e6)
    cocotb.log.info("%.0f us for one full request and its reply", 1e6 * times[0])
    assert rate >= 11.52e6
