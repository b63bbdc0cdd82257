"""A channel sounder: it probes an executor, and compares what comes out with theory.

`sounding.py` is the driver. `pulse_trains.py` measures impulse responses, `theory.py` says what
they should be, and each `*_checks.py` compares one family of statistics. Links are measured
between ideal radios, and then `bench.py` takes each radio alone.

Here a *channel* is all the links from one node to another. The axes of arrays are named:

    train      a burst of evenly spaced pulses; trains are far enough apart to be independent
    pulse      one impulse response in a train
    pair       of antennas: rx * (transmit antennas) + tx
    lag        a delay in samples, unless it is said to be a lag in time
    component  one independent part of the channel: a Gaussian process, or a spectral line
"""
