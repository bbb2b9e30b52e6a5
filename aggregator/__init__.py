"""The fxagg daemon, its endpoints, its command line and its client library."""
