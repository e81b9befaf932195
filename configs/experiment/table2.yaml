# @package _global_
# Latency of one fine estimate.
defaults:
  - override /methods: [glrt, glrt-literal, fdnc, jade]

kind: runtime
title: "Table II: runtime of one fine estimate"
trials: 100
snr_db: [10, 20, 30]
sir_db: [-20, 0, .inf]
