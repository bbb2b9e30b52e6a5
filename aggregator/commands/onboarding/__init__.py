"""For the day that an LP is added: a short session with it, and what to make of that."""
