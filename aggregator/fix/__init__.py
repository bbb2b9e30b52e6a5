"""The FIX market data endpoint."""
