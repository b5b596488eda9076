"""Reference rates from trades."""
