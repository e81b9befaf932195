# @package _global_
# Every fine method and the bounds, against SIR, SNR and runtime.
defaults:
  - override /methods: [glrt, fdnc, jade, jade-mdl, music, music-whitened, whitened, paths, joint,
                        posterior]

kind: accuracy
title: "Beyond the paper: all methods"
plot: comparison
trials: 1000
shard_size: 10
timed_trials: 30
bounds: true
snr_db: [10, 20, 30]
sir_db: [-20, -10, 0, 10, .inf]
