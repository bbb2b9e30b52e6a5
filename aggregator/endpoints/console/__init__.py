"""The page at `/`: static files, with no build step and nothing from outside."""
