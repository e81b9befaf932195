kind: accuracy
title: Fig. 3 on the standard indoor factory
plot: cdf
published: true
trials: 2000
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
conditions: {}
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
shard_size: 50
scheduler: null
signal: {length: 63, root: 25, interferer_root: 29, roll_off: 0.3, span: 9, oversampling: 2,
  margin: 8, symbol_rate_hz: 100000000.0}
array: {columns: 8, rows: 4, spacing: 0.5, positions: null}
dataset: {path: inf, array_at: rx, carrier_hz: null, boresight_deg: null, mapping: null,
  line_of_sight_only: true, field_of_view_deg: 120, min_echo_delay_ns: 0.0, floor_echo: true}
methods:
  glrt: {_target_: toa_cli.estimators.glrt.Glrt, rank: null}
  fdnc: {_target_: toa_cli.estimators.fdnc.Fdnc}
  jade:
    _target_: toa_cli.estimators.jade.Jade
    order: [1, 2, 3, 4, 5, 6, 7]
    shifts: 5
    subarrays: 4
    cells: 7
    jacobi_tolerance: 0.001
