"""Checks a record against the rules."""
