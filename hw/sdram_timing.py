"""What an SDRAM asks of its controller, and the clocks at which its pins work. No Amaranth here.

The part has 16 data bits, 4 banks, 8,192 rows and at least 512 columns. The ULX3S has carried an
MT48LC16M16A2-6A, an IS42S16160G-7 and an AS4C32M16SB-7. Each time is the longer of that in the last
one's data sheet and those that LiteDRAM lists for the other two. All are in seconds.
"""

DATA_BITS, BANK_BITS, ROW_BITS, COLUMN_BITS = 16, 2, 13, 9

T_RCD = 21e-9  # ACTIVE to READ or WRITE
T_RP = 21e-9  # PRECHARGE to ACTIVE or REFRESH
T_RAS, T_RAS_MAX = 44e-9, 120e-6  # ACTIVE to PRECHARGE
T_RC = 63e-9  # ACTIVE to ACTIVE, in one bank
T_RRD = 15e-9  # and in two
T_WR = 20e-9  # the last word written to PRECHARGE
T_RFC = 70e-9  # REFRESH to any command
T_MRD = 14e-9  # MODE to any command
T_REF = 64e-3  # in which every row must be refreshed
T_CK = {2: 10e-9, 3: 7e-9}  # the shortest clock period, by CAS latency
T_AC, T_OH = 5.4e-9, 2.5e-9  # from a clock edge until its word is valid, and until the last is not
# Makers differ on whether the clock enable is low or high in the pause, so it is made both ways.
POWER_UP_PAUSE, POWER_UP_REFRESHES = 200e-6, 8

# The part's clock is the core's, inverted. A word that it sends after one of its edges is taken by
# the pad's register a period and a half later. The ECP5's delays are from Project Trellis: the
# least of speed grade 8, and the most of grade 6.
_ROUND_TRIP = (
    (0.739e-9, 0.987e-9),  # the clock's output register
    (1.819e-9, 2.674e-9),  # its output buffer
    (0.1e-9, 0.4e-9),  # the board, there and back: an allowance
    (0.921e-9, 1.140e-9),  # the data's input buffer
)
_PAD_SETUP, _PAD_HOLD = 0.439e-9, 0.311e-9
_SKEW = 0.3e-9  # among the pads' clocks, with jitter: an allowance
_FAST_CHIP = 0.8  # of the least delays, on a cold chip with a high supply: an allowance
_SOONEST = _FAST_CHIP * sum(least for least, _ in _ROUND_TRIP)
_LATEST = sum(most for _, most in _ROUND_TRIP)
# From the clock edge, inside the FPGA, until the pad's register is sure of the new word, and until
# it is no longer sure of the old.
WORD_ARRIVES = _LATEST + T_AC + _PAD_SETUP + _SKEW
WORD_LEAVES = _SOONEST + T_OH - _PAD_HOLD - _SKEW

FASTEST_CLOCK, SLOWEST_CLOCK = 1.5 / WORD_ARRIVES, 0.5 / WORD_LEAVES
SAFEST_CLOCK = 2 / (WORD_ARRIVES + WORD_LEAVES)  # setup and hold have equal margins
