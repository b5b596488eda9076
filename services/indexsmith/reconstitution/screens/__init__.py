"""The tests that an asset must pass to be eligible. Each records its figure and its threshold."""
