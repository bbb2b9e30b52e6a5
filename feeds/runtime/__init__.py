"""What any part may need of the machine: the clock, timers, backoff, addresses and files."""
