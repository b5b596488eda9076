"""An event-sourced platform that calculates digital-asset indices."""
