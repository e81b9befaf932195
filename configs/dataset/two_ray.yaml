# A direct path and one echo of chosen delay, level and angle.
model: two_ray
echo_delay_ns: 5.0
echo_db: -3.0
echo_angle_deg: 20.0
links: 10000
field_of_view_deg: 120
