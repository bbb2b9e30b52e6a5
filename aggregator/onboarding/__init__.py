"""For the day that an LP is added: a short visit to it, and what to make of that."""
