# @package _global_
# The method joint against its rivals in a rough hall that no method was tuned on.
defaults:
  - override /methods: [glrt, music-whitened, paths, joint]
  - override /dataset: foundry

kind: accuracy
title: "The foundry: a hall that no method was tuned on"
plot: cdf
trials: 500
shard_size: 20
snr_db: [10, 30]
