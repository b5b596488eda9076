"""The exchanges that can be followed live, one module each."""
