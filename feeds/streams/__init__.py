"""A feed's open streams, and what changes or holds them.

The `registry` has the streams, and the `router` says which one a message is for. Besides prices, a
venue can change them by a `quote_cancel` or a `trading_status`, and may want a `quote_ack`.
"""
