"""Spot and settlement levels, and the divisor across every change."""
