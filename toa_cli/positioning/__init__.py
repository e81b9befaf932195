"""Positions and tracks from ranges, arrival times and directions. Start at `solver.solve`."""
