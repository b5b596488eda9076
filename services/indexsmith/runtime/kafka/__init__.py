"""The production runner."""
