# The leading edge of the power delay profile. Fine.
leading-edge:
  _target_: toa_cli.estimators.leading_edge.LeadingEdge
  cells: 10
  level: 0.25
