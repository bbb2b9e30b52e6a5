"""The journal: all that it takes to rebuild the books as the daemon had them."""
