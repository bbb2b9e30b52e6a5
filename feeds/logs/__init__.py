"""FIX logs as people have them, played through the same decoder and books as a live feed."""
