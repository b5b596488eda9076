class InputError(Exception):
    """Bad input or usage. The message is one line that names the cause; commands exit with status 2."""
