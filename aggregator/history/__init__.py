"""What `fxagg replay` makes of a recording: final books, a CSV, scorecards, or a service."""
