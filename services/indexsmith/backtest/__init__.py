"""Indices over daily history."""
