# @package _global_
# Fig. 2, at fewer SIRs, on the other halls and on the factory with blocked links.
defaults:
  - fig2

title: "Fig. 2 on the other halls"
plot: auc-conditions
sir_db: [-20, -15, -10, -5, 0, 10, .inf]
conditions:
  factory, blocked: {impairments: {blocked_share: 0.2, blocked_loss_db: 20}}
  warehouse: {dataset: {path: warehouse}}
  workshop: {dataset: {path: workshop}}
  foundry: {dataset: {path: foundry}}
  assembly: {dataset: {path: assembly}}
