"""The FIX endpoint: market data in the dialect of EBS Direct, from the shared channels."""
