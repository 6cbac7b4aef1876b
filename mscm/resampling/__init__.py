"""Running an analysis many times: on resamples of one cohort, or on fresh simulated ones."""
