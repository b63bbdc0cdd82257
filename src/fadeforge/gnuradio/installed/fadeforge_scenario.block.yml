id: fadeforge_scenario
label: fadeforge Scenario
category: '[fadeforge]'
flags: [python]

parameters:
- {id: scenario, label: Scenario, dtype: file_open}
- {id: inputs, label: Inputs, dtype: int, default: '1'}
- {id: outputs, label: Outputs, dtype: int, default: '1'}
- {id: settings, label: Settings, dtype: raw, default: '[]', hide: part}
- {id: link, label: Link, dtype: string, default: '"*"'}
- {id: gain, label: Gain (dB), dtype: raw, default: None}
- {id: doppler, label: Doppler (Hz), dtype: raw, default: None}
- {id: snr, label: SNR (dB), dtype: raw, default: None}

inputs:
- {domain: stream, dtype: complex, multiplicity: '${inputs}'}
- {domain: message, id: set, optional: true}

outputs:
- {domain: stream, dtype: complex, multiplicity: '${outputs}'}

asserts:
- ${inputs >= 0 and outputs > 0}

templates:
  # This comment makes the generated program look in the folder of a user's own blocks.
  imports: 'import fadeforge_blocks  # grc-generated hier_block'
  # Companion accepts an empty raw field, which would leave a gap in the call.
  make: |-
    fadeforge_blocks.ScenarioBlock(
        ${scenario},
        ${settings or "[]"},
        link=${link},
        gain=${gain or None},
        doppler=${doppler or None},
        snr=${snr or None},
        ports=(${inputs}, ${outputs}))
  callbacks:
  - set_gain(${gain})
  - set_doppler(${doppler})
  - set_snr(${snr})

documentation: |-
  A scenario file, with the bits of `fadeforge run`.

  Inputs, Outputs: one for each antenna that sends, and each that hears, in the scenario's order of nodes.
  Settings: as for --set, such as ["seed=3"].
  Link: the one that Gain and Doppler change, such as base:phone, or "*" for all. SNR is that of its receiver.
  Gain, Doppler, SNR: None keeps the file's. They may change while it runs.

  The message port takes a dictionary with the keys of an event.

file_format: 1
