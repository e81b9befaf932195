# @package _global_
# Real rooms and hardware, then other interferers and arrays.
defaults:
  - override /methods: [glrt, fdnc, jade-mdl, music, music-whitened, whitened, posterior, paths, joint]

kind: accuracy
title: "Harder conditions"
plot: conditions
trials: 400
shard_size: 5
conditions:
  ideal: {}
  wall 30 cm behind: {impairments: {wall_behind_m: 0.3}}
  droop 0.3 dB: {impairments: {droop_db: 0.3}}
  droop 0.8 dB: {impairments: {droop_db: 0.8}}
  droop 1.5 dB: {impairments: {droop_db: 1.5}}
  droop, ripple and group delay: {impairments: {droop_db: 1, ripple_db: 0.5, group_delay_ns: 1}}
  coupling -18 dB, 5 deg and 0.5 dB:
    impairments: {coupling_db: -18, phase_error_deg: 5, gain_error_db: 0.5}
  a third diffuse: {impairments: {diffuse_share: 0.333}}
  wall, droop, coupling and diffuse:
    impairments: {wall_behind_m: 0.3, droop_db: 0.8, coupling_db: -18, phase_error_deg: 5,
                  gain_error_db: 0.5, diffuse_share: 0.16}
  filter, skew and unequal antennas:
    impairments: {droop_db: 1, ripple_db: 0.5, group_delay_ns: 1, skew_ps: 750,
                  phase_error_deg: 30, gain_error_db: 1.5}
  filter, skew and unequal antennas, calibrated:
    impairments: {droop_db: 1, ripple_db: 0.5, group_delay_ns: 1, skew_ps: 750,
                  phase_error_deg: 30, gain_error_db: 1.5, calibration_snr_db: 45}
  wall, droop, coupling and diffuse, calibrated:
    impairments: {wall_behind_m: 0.3, droop_db: 0.8, coupling_db: -18, phase_error_deg: 5,
                  gain_error_db: 0.5, diffuse_share: 0.16,
                  calibration_snr_db: 45, calibration_directions: 5}
  TR 38.901 InF: {dataset: {path: "inf"}}
  foundry: {dataset: {path: foundry}}
  3 interferers: {interference: {count: 3}}
  Gaussian barrage: {interference: {kind: gaussian}}
  QPSK: {interference: {kind: qpsk}}
  tone: {interference: {kind: tone}}
  bursts: {interference: {kind: bursts}}
  replay 3 samples late: {interference: {kind: replay}}
  carrier offset 30 kHz: {impairments: {carrier_offset_hz: 30.0e+3}}
  carrier offset 300 kHz: {impairments: {carrier_offset_hz: 300.0e+3}}
  antennas off by 5 deg and 0.5 dB: {impairments: {phase_error_deg: 5, gain_error_db: 0.5}}
  antennas off by 30 deg and 2 dB: {impairments: {phase_error_deg: 30, gain_error_db: 2}}
  6-bit ADC: {impairments: {adc_bits: 6}}
  direct path 10 dB down: {impairments: {direct_path_loss_db: 10}}
  direct path 20 dB down: {impairments: {direct_path_loss_db: 20}}
  analytic pulse: {capture: {delay_model: analytic}}
  line of 8: {array: {rows: 1, columns: 8}}
  L of 12:
    skip: [jade, jade-mdl]
    array:
      positions: [[0, 0, 0], [0, 0.5, 0], [0, 1, 0], [0, 1.5, 0], [0, 2, 0], [0, 2.5, 0], [0, 3, 0],
                  [0, 0, 0.5], [0, 0, 1], [0, 0, 1.5], [0, 0, 2], [0, 0, 2.5]]
