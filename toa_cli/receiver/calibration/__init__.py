"""Measuring a receiver's response from recordings of a known waveform.

`averaging` lines the bursts up, `response` fits each antenna's delay, gain and filter, `coupling`
fits the leakage between antennas, and `measure` puts them together and judges the reference.
"""
