"""Where kafka-python's clients wait too long by default."""

# A consumer's `retry_backoff_ms`. When an answer comes very quickly, `poll` overlooks it and sleeps that long.
POLL_BACKOFF_MS = 5
# Or a client stays away for up to 30 s after its broker is back, and the clock with it.
RECONNECTING = {"reconnect_backoff_max_ms": 1000}
