# @package _global_
# The method joint against its rivals in a rough hall that was traced with scattering.
defaults:
  - override /methods: [glrt, music-whitened, paths, joint, posterior]
  - override /dataset: foundry

kind: accuracy
title: "The foundry: a hall with rough walls"
plot: cdf
trials: 500
shard_size: 20
snr_db: [10, 30]
