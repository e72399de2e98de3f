"""From peak areas to nanograms."""
