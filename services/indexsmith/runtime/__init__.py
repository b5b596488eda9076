"""Drives the machines, in one process or over Kafka."""
