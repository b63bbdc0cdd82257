"""Sionna's CDL-C at 4x2 in the time domain: its best samples a second, in CPU time.

python sionna_cdl.py SECONDS SAMPLE_RATE DOPPLER DELAY_SPREAD POLARIZATIONS
"""

import sys
import time

import torch
from sionna.phy import SPEED_OF_LIGHT
from sionna.phy.channel import TimeChannel
from sionna.phy.channel.tr38901 import CDL, AntennaArray

CARRIER = 3.5e9
LAST_DELAY = 8.6523  # delay spreads

seconds, rate, doppler, spread, polarizations = map(float, sys.argv[1:])
torch.set_num_threads(1)
kind = ("single", "V") if polarizations == 1 else ("dual", "cross")
handset, base = (AntennaArray(1, int(n / polarizations), *kind, "omni", CARRIER) for n in (2, 4))
speed = doppler / CARRIER * SPEED_OF_LIGHT
model = CDL("C", spread, CARRIER, handset, base, "downlink", min_speed=speed, max_speed=speed)
best, stop = 0.0, time.process_time() + seconds
with torch.no_grad():
    while time.process_time() < stop:
        for block in (1 << 8, 1 << 10, 1 << 12):
            channel = TimeChannel(model, rate, block, maximum_delay_spread=LAST_DELAY * spread)
            signal = torch.randn(1, 1, 4, block, dtype=torch.complex64)
            began = time.process_time()
            channel(signal)
            best = max(best, block / (time.process_time() - began))
print(best)
