id: fadeforge_channel
label: fadeforge Channel
category: '[fadeforge]'
flags: [python]

parameters:
- {id: model, label: Model, dtype: string, default: eva}
- {id: sample_rate, label: Sample Rate, dtype: real, default: samp_rate}
- {id: doppler, label: Doppler (Hz), dtype: raw, default: '70'}
- {id: delay_spread, label: Delay Spread (s), dtype: raw, default: None, hide: part}
- {id: gain, label: Gain (dB), dtype: real, default: '0'}
- {id: snr, label: SNR (dB), dtype: raw, default: None}
- {id: level, label: Input Level (dB), dtype: real, default: '0'}
- {id: seed, label: Seed, dtype: int, default: '0'}
- {id: tx_antennas, label: TX Antennas, dtype: int, default: '1', hide: part}
- {id: rx_antennas, label: RX Antennas, dtype: int, default: '1', hide: part}
- {id: headroom, label: Headroom (dB), dtype: real, default: '12', hide: part}
- {id: keys, label: Other Keys, dtype: raw, default: '{}', hide: part}

inputs:
- {domain: stream, dtype: complex, multiplicity: '${tx_antennas}'}
- {domain: message, id: set, optional: true}

outputs:
- {domain: stream, dtype: complex, multiplicity: '${rx_antennas}'}

asserts:
- ${tx_antennas > 0 and rx_antennas > 0}

templates:
  # This comment makes the generated program look in the folder of a user's own blocks.
  imports: 'import fadeforge_blocks  # grc-generated hier_block'
  # Companion accepts an empty raw field, which would leave a gap in the call.
  make: |-
    fadeforge_blocks.ChannelBlock(
        ${model},
        sample_rate=${sample_rate},
        doppler=${doppler or None},
        delay_spread=${delay_spread or None},
        gain=${gain},
        snr=${snr or None},
        level=${level},
        seed=${seed},
        tx_antennas=${tx_antennas},
        rx_antennas=${rx_antennas},
        headroom=${headroom},
        **${keys or "dict()"})
  callbacks:
  - set_gain(${gain})
  - set_doppler(${doppler})
  - set_snr(${snr})

documentation: |-
  One fading link. Gain, Doppler and SNR may change while it runs.

  Model: a name from `fadeforge models`, such as eva, tdl-c or hf-poor.
  Doppler: the maximum, or None for the model's own.
  Delay Spread: for the models that scale, such as tdl-c.
  SNR: over the whole sample rate, or None for no noise. It counts against the signal at the first gain, so less gain gives less SNR.
  Input Level: the input's mean power. 0 dB is an amplitude of 1.
  Headroom: room for more gain or more noise than at the start.
  Other Keys: any more of the link's, such as {"correlation": "high", "snr_bandwidth": 5e6}.

  The message port takes a dictionary with the keys of an event.

file_format: 1
