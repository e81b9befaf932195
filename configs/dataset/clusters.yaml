# A Saleh-Valenzuela model: a direct path, and five clusters of eight rays.
model: clusters
k_factor_db: 3.0
cluster_gap_ns: 20.0
ray_gap_ns: 2.0
cluster_decay_ns: 30.0
ray_decay_ns: 8.0
angle_spread_deg: 10.0
links: 10000
field_of_view_deg: 120
min_echo_delay_ns: 0.0
