"""Means, quantiles and probabilities over replicates."""
