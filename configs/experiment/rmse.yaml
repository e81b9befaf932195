# @package _global_
# RMSE against SNR, beside the Cramér-Rao and Ziv-Zakai bounds.
defaults:
  - override /methods: [glrt, fdnc, esprit, posterior]
  - override /dataset: two_ray

kind: accuracy
title: RMSE against SNR
plot: comparison
bounds: true
trials: 500
snr_db: [-40, -35, -30, -25, -20, -15, -10, -5, 0, 10, 20, 30]
sir_db: .inf
figure:
  metric: rmse
