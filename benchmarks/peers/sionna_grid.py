"""Sionna's TDL-C and CDL-C on the resource grid of draws.py. Prints seconds a draw, as JSON.

Arguments: seconds to run, Doppler, delay spread, symbols, carriers and their spacing.
"""

import json
import sys
import time

import torch
from sionna.phy.channel import GenerateOFDMChannel
from sionna.phy.channel.tr38901 import CDL, TDL, AntennaArray
from sionna.phy.ofdm import ResourceGrid

CARRIER, LIGHT = 3.5e9, 299_792_458

seconds, doppler, spread, symbols, carriers, spacing = map(float, sys.argv[1:])
torch.set_num_threads(1)
speeds = dict.fromkeys(("min_speed", "max_speed"), doppler / CARRIER * LIGHT)
phone, base = (AntennaArray(1, columns, "single", "V", "omni", CARRIER) for columns in (2, 4))
models = {
    "tdl-c": TDL("C", spread, CARRIER, num_rx_ant=2, num_tx_ant=4, **speeds),
    "cdl-c": CDL("C", spread, CARRIER, phone, base, "downlink", **speeds),
}
grid, best = ResourceGrid(int(symbols), int(carriers), spacing), {}
with torch.no_grad():
    for name, model in models.items():
        channel, stop = GenerateOFDMChannel(model, grid), time.process_time() + seconds
        while time.process_time() < stop:
            for batch in (1, 4, 16, 64):  # it gets whichever suits it
                began = time.process_time()
                channel(batch)
                best[name] = min((time.process_time() - began) / batch, best.get(name, 1))
print(json.dumps(best))
