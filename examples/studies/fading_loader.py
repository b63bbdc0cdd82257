"""A training set that fades its examples as they are asked for, and afresh in every epoch.

python examples/studies/fading_loader.py [FIGURE]
"""

import sys
import time

import numpy as np
from matplotlib.figure import Figure

import fadeforge as ff

QAM = np.add.outer([-3, -1, 1, 3], [-3j, -1j, 1j, 3j]).ravel() / np.sqrt(10)
CLASSES = {"BPSK": np.array([-1, 1]), "QPSK": np.array([1, 1j, -1, -1j]), "16-QAM": QAM}
DOPPLERS, SNRS = [5, 70, 300], [15, 20, 25, 30]


class FadedBatches:
    """Item k is a batch of (samples, labels), and depends only on k and the epoch.

    So any worker can make any item: `DataLoader(data, batch_size=None, num_workers=4)`.
    """

    def __init__(self, examples, labels, batch=64):
        self.examples, self.labels, self.batch, self.epoch = examples, labels, batch, 0
        self.channel = ff.Channel("epa", sample_rate=1e6, doppler=5, level=0, method="nearest")

    def __len__(self):
        return len(self.examples) // self.batch

    def __getitem__(self, item):
        order = np.random.default_rng(self.epoch).permutation(len(self.examples))
        chosen = order[range(len(self))[item] * self.batch :][: self.batch]
        random = np.random.default_rng([self.epoch, item])
        self.channel.reset(doppler=random.choice(DOPPLERS), snr=random.choice(SNRS))
        seeds = random.integers(1 << 62, size=self.batch)
        return self.channel.batch(self.examples[chosen], seeds), self.labels[chosen]


def clean_examples(count=3072, symbols=256):
    random, labels = np.random.default_rng(0), np.arange(count) % len(CLASSES)
    points = list(CLASSES.values())
    return np.array([random.choice(points[k], symbols) for k in labels], np.complex64), labels


def main(path="fading-loader.png"):
    data, began = FadedBatches(*clean_examples()), time.process_time()
    figure = Figure(figsize=(8, 6), layout="constrained")
    columns = figure.subplots(len(CLASSES), 4, sharex=True, sharey=True).T
    for epoch, column in enumerate(columns):
        data.epoch = epoch
        samples, labels = (np.concatenate(each) for each in zip(*data, strict=True))
        for label, (name, axes) in enumerate(zip(CLASSES, column, strict=True)):
            shown = samples[labels == label][0]
            axes.plot(shown.real, shown.imag, ".", markersize=3)
            axes.set(title=f"{name}, epoch {epoch}", aspect=1, xlim=(-2, 2), ylim=(-2, 2))
    seconds = time.process_time() - began
    print(f"{len(columns) * len(labels) / seconds:,.0f} examples a second")
    figure.savefig(path)
    return data


if __name__ == "__main__":
    main(*sys.argv[1:])
