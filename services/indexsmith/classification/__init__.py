"""Asset facts as of any date, and as known at any revision."""
