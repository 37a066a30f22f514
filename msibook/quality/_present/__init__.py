"""The results in sentences and figures. Nothing here computes a statistic."""
