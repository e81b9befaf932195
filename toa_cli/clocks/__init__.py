"""Arrival times in; a clock's drift, offset and stability out."""
