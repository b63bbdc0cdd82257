"""Block errors of coded OFDM over CDL channels, in batches: as samples, and on the resource grid.

python examples/studies/coded_cdl.py [FIGURE]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import fadeforge as ff

SPACING, FFT, PREFIX, SYMBOLS = 30e3, 128, 16, 3
CARRIERS = np.arange(72) - 36  # six resource blocks
EARLY = 5  # samples of the prefix that the receiver uses, since a delay's filter also rings ahead
BLOCKS, SNRS = 1000, [-4, -2, 0, 2, 4, 6]
MODELS = ["cdl-c", "cdl-d"]

STEPS, MEMORY = SYMBOLS * len(CARRIERS), 6  # of the rate 1/2 code (133, 171): a QPSK symbol a step
REGISTERS = np.arange(2 << MEMORY)  # the newest bit is the lowest
QPSK = (1 - 2.0 * (np.bitwise_count(REGISTERS[:, None] & [0o155, 0o117]) & 1)) @ [1, 1j] / 2**0.5
ORDER = np.random.default_rng(0).permutation(STEPS)  # the interleaver


def encode(bits):
    """[block, bit] to [block, symbol, carrier]."""
    padded = np.pad(bits, [(0, 0), (MEMORY, MEMORY)])
    registers = sum(padded[:, MEMORY - age :][:, :STEPS] << age for age in range(MEMORY + 1))
    return QPSK[registers][:, ORDER].reshape(len(bits), SYMBOLS, -1)


def decode(received, response):
    """Both are [block, symbol, antenna, carrier]. Maximal-ratio combining, then Viterbi."""
    soft = (received * response.conj()).sum(axis=2).reshape(len(received), -1)[:, ORDER.argsort()]
    branches = np.column_stack([QPSK.real, QPSK.imag]).astype(np.float32)
    scores = np.full((1 << MEMORY, len(soft)), -np.inf, np.float32)  # [state, block]
    scores[0], choices = 0, []
    for step in np.stack([soft.real.T, soft.imag.T], axis=1).astype(np.float32):
        zero, one = np.split(scores.repeat(2, axis=0) + branches @ step, 2)  # by the oldest bit
        choices.append(one > zero)
        scores = np.maximum(zero, one)
    state, bits = np.zeros(len(soft), int), []
    for choice in reversed(choices):
        bits.append(state & 1)
        state = state >> 1 | choice[state, np.arange(len(soft))] << MEMORY - 1
    return np.transpose(bits[: MEMORY - 1 : -1])


def through_samples(channel, grid, seeds):
    """OFDM symbols of unit power, through `batch`, and back to a grid."""
    bins = np.zeros((*grid.shape[:2], FFT), np.complex64)
    bins[..., CARRIERS] = grid * np.sqrt(FFT / len(CARRIERS))
    symbols = np.fft.ifft(bins, norm="ortho")[..., np.arange(-PREFIX, FFT)]
    sent = np.pad(symbols.reshape(len(grid), -1), [(0, 0), (0, channel.latency)])
    heard = channel.batch(sent, seeds)[:, channel.latency :]
    windows = heard.reshape(*symbols.shape, -1)[:, :, PREFIX - EARLY : -EARLY].swapaxes(2, 3)
    return np.fft.fft(np.roll(windows, -EARLY, axis=-1), norm="ortho")[..., CARRIERS]


def block_errors(model, random):
    """[SNR, (as samples, on the grid)]. The two see the same fading, and noise of their own."""
    band = SPACING * (len(CARRIERS) + 2)
    keys = {"delay_spread": "100 ns", "doppler": 100, "rx_array": {"columns": 2}, "level": 0}
    keys |= {"bandwidth": band, "snr_bandwidth": SPACING * len(CARRIERS)}
    channel, rates = ff.Channel(model, sample_rate=SPACING * FFT, **keys), []
    middles = (np.arange(SYMBOLS) + 1) * (PREFIX + FFT) - FFT // 2 + channel.latency
    for snr in SNRS:
        seeds = random.integers(1 << 62, size=BLOCKS)
        bits = random.integers(2, size=(BLOCKS, STEPS - MEMORY))
        grid = encode(bits)
        channel.reset(snr=snr)
        response = channel.frequency_response(middles, SPACING * CARRIERS, seeds)[:, :, :, 0]
        noise = random.normal(0, np.sqrt(10 ** (-snr / 10) / 2), (*response.shape, 2)) @ [1, 1j]
        ways = through_samples(channel, grid, seeds), response * grid[:, :, None] + noise
        rates.append([(decode(each, response) != bits).any(axis=1).mean() for each in ways])
    return np.array(rates)


def main(path="coded-cdl.png"):
    axes, random = Figure(layout="constrained").subplots(), np.random.default_rng(1)
    results = {model: block_errors(model, random) for model in MODELS}
    for model, rates in results.items():
        print(
            model,
            *(f"{snr} dB: {a:.3f} ({b:.3f})" for snr, (a, b) in zip(SNRS, rates, strict=True)),
        )
        as_samples, on_grid = np.where(rates, rates, np.nan).T
        (line,) = axes.semilogy(SNRS, on_grid, label=model.upper())
        axes.semilogy(SNRS, as_samples, "o", color=line.get_color())
    title = "Coded QPSK, two antennas: dots are samples, lines are the grid"
    axes.set(xlabel="SNR at each antenna, dB", ylabel="Block error rate", title=title)
    axes.grid(alpha=0.3)
    axes.legend()
    axes.figure.savefig(path)
    return results


if __name__ == "__main__":
    main(*sys.argv[1:])
