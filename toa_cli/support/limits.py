"""Limits that more than one part of the package enforces."""

MAX_WINDOW = 2**17
MAX_TEMPLATE = 65_536
MAX_ANTENNAS = 256
# Of one response. Network analysers write up to 500,001 points.
MAX_RESPONSE_POINTS, MAX_RESPONSE_VALUES = 2**20, 2**22
