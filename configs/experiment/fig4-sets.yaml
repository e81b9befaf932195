# @package _global_
# Figs. 3 and 4, at fewer SIRs, on the other halls and on the factory with blocked links.
defaults:
  - fig4

title: "Figs. 3 and 4 on the other halls"
plot: figures
sir_db: [-20, 0, .inf]
conditions:
  factory, blocked: {impairments: {blocked_share: 0.2, blocked_loss_db: 20}}
  warehouse: {dataset: {path: warehouse}}
  workshop: {dataset: {path: workshop}}
  foundry: {dataset: {path: foundry}}
  assembly: {dataset: {path: assembly}}
