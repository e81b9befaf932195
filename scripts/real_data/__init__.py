"""The measurements behind scripts/measure_real_data.py, one module for each kind of data."""
