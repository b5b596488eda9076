"""Chooses and weights each index's members on its calendar."""
