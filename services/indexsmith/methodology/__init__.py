"""Index definitions, calendars and the catalogue."""
