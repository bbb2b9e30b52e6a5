"""What the parts of a daemon share: the `node`, with its feeds, market and kill switch."""
