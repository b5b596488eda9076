"""Turns submissions into events, and is the one source of time."""
