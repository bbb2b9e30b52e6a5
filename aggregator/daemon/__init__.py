"""Start, reload and stop: the `daemon`, with its journal, systemd and process tuning."""
