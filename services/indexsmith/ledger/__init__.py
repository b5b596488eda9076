"""Records every event in ClickHouse, and reads it back."""
