"""Fit and assign time-of-flight spectra."""
