"""From chunks of raw samples to blocks at the working rate, without strong carriers."""
