"""What a venue offers (`definitions`), and what it calls things (`symbology`)."""
