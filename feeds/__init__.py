"""FIX sessions to liquidity providers, and the decoding of their prices into books."""
