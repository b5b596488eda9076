"""A back-test as one HTML file that needs no network."""
