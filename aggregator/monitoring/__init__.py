"""What an operator sees and orders: status, metrics, the log, and switching LPs off."""
