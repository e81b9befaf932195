# @package _global_
# Two-way exchanges between drifting clocks, with an interferer at each end.
defaults:
  - override /methods: [glrt, fdnc, paths, joint, posterior]

kind: time_transfer
title: "Two-way time transfer"
trials: 64
shard_size: 2
snr_db: 30
sir_db: [-20, 0, 20, .inf]
bounds: true
capture:
  lead_in: 60
  tail: 30
time_transfer:
  exchanges: 2
  interval_s: 0.1
  reply_s: 0.001
  drift_ppm: 10.0
  channels: [reciprocal, non-reciprocal]
