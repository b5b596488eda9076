"""What every service shares: the machine contract, time, numbers and errors."""
