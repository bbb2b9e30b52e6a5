"""Asking a venue for prices, and asking again.

The `manager` moves each subscription's `state` along. It sends what `request_writer` writes, once
the `preconditions`, the `throttle` and the `unsubscribe_barrier` allow. `rejects` and `liveness`
tell it when a stream must be requested again.
"""
