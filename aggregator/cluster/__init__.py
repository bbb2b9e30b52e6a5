"""Shares this node's feeds with others over NATS, and merges theirs."""
