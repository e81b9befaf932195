# @package _global_
# One burst to every array of a cluttered hall, through the receiver and the position solvers.
defaults:
  - override /dataset: assembly
  - override /methods: [glrt, paths, joint, posterior]

kind: positioning
title: "Positions from arrivals"
trials: 320
shard_size: 5
snr_db: 30
sir_db: -20
bounds: true
dataset:
  line_of_sight_only: false
  field_of_view_deg: 360
capture:
  lead_in: 60
  tail: 30
positioning:
  clock_error_ns: 0.3
  position_error_m: 0.0
  heading_error_deg: 1.0
  min_anchors: null
  known_height: true
