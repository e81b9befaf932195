"""From a candidate to its hypotheses: sums of paths, one for each plausible delay and offset."""
