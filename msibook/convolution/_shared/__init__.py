"""What both engines share: the priors, the estimates of the ROIs, and the outcome."""
