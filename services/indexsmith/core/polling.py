"""What every kafka-python consumer needs."""

# Its `retry_backoff_ms`. When an answer comes very quickly, `poll` overlooks it and sleeps that long.
POLL_BACKOFF_MS = 5
