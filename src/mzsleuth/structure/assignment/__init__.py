"""Giving each peak a formula, when masses may be far off and some peaks are noise or isotope lines."""
