"""Molecular and fragment formulas from accurate-mass EI and MS/MS spectra."""
