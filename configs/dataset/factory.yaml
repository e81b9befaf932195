# A ray-traced factory with a mezzanine, at 15 GHz.
path: factory
array_at: rx
carrier_hz: null
boresight_deg: null
mapping: null
line_of_sight_only: true
field_of_view_deg: 120
min_echo_delay_ns: 0.0
floor_echo: true
