"""Vapour pressure from structure, by three group-contribution methods."""
