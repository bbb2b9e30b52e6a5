"""The FIX codec and the session layer, for both roles. No I/O."""
