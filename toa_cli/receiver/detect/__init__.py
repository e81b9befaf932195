"""From a block to the lags at which a template matches better than noise would."""
