"""What `fxagg demo` shows, and the keys that it answers."""
