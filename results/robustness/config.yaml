kind: accuracy
title: Harder conditions
plot: conditions
published: true
trials: 400
seed: 0
snr_db: 30
sir_db: [-20, .inf]
rank: null
partitions: auto
false_alarm_rate: 1.0e-06
detector: whitened
coarse_rank: null
coarse_false_alarm_rate: null
coarse_threshold: null
bounds: false
outage_samples: 0.25
timed_trials: 0
pilot_trials: 200
conditions:
  ideal: {}
  wall 30 cm behind:
    impairments: {wall_behind_m: 0.3}
  droop 0.3 dB:
    impairments: {droop_db: 0.3}
  droop 0.8 dB:
    impairments: {droop_db: 0.8}
  droop 1.5 dB:
    impairments: {droop_db: 1.5}
  droop, ripple and group delay:
    impairments: {droop_db: 1, ripple_db: 0.5, group_delay_ns: 1}
  coupling -18 dB, 5 deg and 0.5 dB:
    impairments: {coupling_db: -18, phase_error_deg: 5, gain_error_db: 0.5}
  a third diffuse:
    impairments: {diffuse_share: 0.333}
  wall, droop, coupling and diffuse:
    impairments: {wall_behind_m: 0.3, droop_db: 0.8, coupling_db: -18, phase_error_deg: 5,
      gain_error_db: 0.5, diffuse_share: 0.16}
  filter, skew and unequal antennas:
    impairments: {droop_db: 1, ripple_db: 0.5, group_delay_ns: 1, skew_ps: 750, phase_error_deg: 30,
      gain_error_db: 1.5}
  filter, skew and unequal antennas, calibrated:
    impairments: {droop_db: 1, ripple_db: 0.5, group_delay_ns: 1, skew_ps: 750, phase_error_deg: 30,
      gain_error_db: 1.5, calibration_snr_db: 45}
  wall, droop, coupling and diffuse, calibrated:
    impairments: {wall_behind_m: 0.3, droop_db: 0.8, coupling_db: -18, phase_error_deg: 5,
      gain_error_db: 0.5, diffuse_share: 0.16, calibration_snr_db: 45, calibration_directions: 5}
  TR 38.901 InF:
    dataset: {path: inf}
  foundry:
    dataset: {path: foundry}
  3 interferers:
    interference: {count: 3}
  Gaussian barrage:
    interference: {kind: gaussian}
  QPSK:
    interference: {kind: qpsk}
  tone:
    interference: {kind: tone}
  bursts:
    interference: {kind: bursts}
  replay 3 samples late:
    interference: {kind: replay}
  carrier offset 30 kHz:
    impairments: {carrier_offset_hz: 30000.0}
  carrier offset 300 kHz:
    impairments: {carrier_offset_hz: 300000.0}
  antennas off by 5 deg and 0.5 dB:
    impairments: {phase_error_deg: 5, gain_error_db: 0.5}
  antennas off by 30 deg and 2 dB:
    impairments: {phase_error_deg: 30, gain_error_db: 2}
  6-bit ADC:
    impairments: {adc_bits: 6}
  direct path 10 dB down:
    impairments: {direct_path_loss_db: 10}
  direct path 20 dB down:
    impairments: {direct_path_loss_db: 20}
  analytic pulse:
    capture: {delay_model: analytic}
  line of 8:
    array: {rows: 1, columns: 8}
  L of 12:
    skip: [jade, jade-mdl]
    array:
      positions:
      - [0, 0, 0]
      - [0, 0.5, 0]
      - [0, 1, 0]
      - [0, 1.5, 0]
      - [0, 2, 0]
      - [0, 2.5, 0]
      - [0, 3, 0]
      - [0, 0, 0.5]
      - [0, 0, 1]
      - [0, 0, 1.5]
      - [0, 0, 2]
      - [0, 0, 2.5]
positioning: {}
time_transfer: {}
figure:
  style: screen
  metric: median
  units: auto
  title: null
  blind: null
  labels: {}
capture: {lead_in: 20, tail: 1, delay_model: band-limited, temperature_k: 298.15,
  noise_figure_db: 3.0}
interference: {kind: zadoff-chu, count: 1, replay_delay: 3.0, burst_samples: 24, path: null,
  variable: null, sample_type: null}
impairments: {carrier_offset_hz: 0.0, gain_error_db: 0.0, phase_error_deg: 0.0, adc_bits: null,
  direct_path_loss_db: 0.0, droop_db: 0.0, ripple_db: 0.0, group_delay_ns: 0.0, skew_ps: 0.0,
  coupling_db: null, clock_offset_ppm: 0.0, wall_behind_m: null, wall_reflection: 0.4,
  diffuse_share: 0.0, blocked_share: 0.0, blocked_loss_db: 20.0, calibration_snr_db: null,
  calibration_directions: 0}
out: null
overwrite: true
workers: 1
shard_size: 5
scheduler: null
signal: {length: 63, root: 25, interferer_root: 29, roll_off: 0.3, span: 9, oversampling: 2,
  margin: 8, symbol_rate_hz: 100000000.0}
array: {columns: 8, rows: 4, spacing: 0.5, positions: null}
dataset: {path: factory, array_at: rx, carrier_hz: null, boresight_deg: null, mapping: null,
  line_of_sight_only: true, field_of_view_deg: 120, min_echo_delay_ns: 0.0, floor_echo: true}
methods:
  glrt: {_target_: toa_cli.estimators.glrt.Glrt, rank: null}
  fdnc: {_target_: toa_cli.estimators.fdnc.Fdnc}
  jade-mdl: {_target_: toa_cli.estimators.jade.Jade, max_order: 7, shifts: 5, subarrays: 4,
    cells: 7, jacobi_tolerance: 0.001}
  music: {_target_: toa_cli.estimators.music.Music, cells: 10}
  music-whitened: {_target_: toa_cli.estimators.music_whitened.MusicWhitened, cells: 10}
  whitened: {_target_: toa_cli.estimators.whitened.Whitened}
  posterior: {_target_: toa_cli.estimators.posterior.Posterior, model: null}
  paths: {_target_: toa_cli.estimators.paths.Paths, max_paths: 12}
  joint: {_target_: toa_cli.estimators.joint.Joint, max_paths: 14}
