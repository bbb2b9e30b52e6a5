"""Feed settings: their types, the venue presets, and strict reading from TOML tables."""
