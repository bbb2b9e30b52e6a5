"""Asking a venue for prices, and asking again.

The `manager` moves each subscription's `state` along. It sends what `request_writer` writes, once
the `preconditions`, the `throttle` and the `unsubscribe_barrier` allow. `rejects` and `liveness`
tell it when a stream must be requested again.

A subscription starts as `waiting`, and has streams only while it is `requested` or `live`. When it
goes to `waiting` or `parked`, its prices are withdrawn and its request id is dropped.

From `waiting`:

- It becomes `requested`, under a new id, when its backoff is over and no gap, barrier, halt or
  throttle is in the way.
- It becomes `parked` if the venue's list of instruments lacks it.
- Its backoff ends when a later list has it, the venue reopens after a halt, the session ends, or a
  reload changes its venue name.

From `requested`:

- It becomes `live` at the first price.
- It becomes `waiting` if no price comes within `first_price_timeout_ms`, or the venue missed the
  request.

From `requested` or `live`, it becomes `waiting` after:

- a sequence gap, a garbled message, or a price that is resent or cannot be applied;
- the venue's cancel of its quotes, with `after_cancel = "request"`;
- a temporary reject, or any reject once each of its instruments has had a price;
- the end of the session;
- a reload that changes its venue name or its pair's `default_size`, or renames an LP that it has
  carried.

Any other reject splits a subscription to several instruments into a `waiting` one for each, and
parks a `requested` one that is for a single instrument.

From `live`, it also becomes `waiting` when:

- it, or one of its LPs, stays stale or frozen for `stale_resubscribe_ms`;
- the clock steps back while it has prices that expire;
- a halt ends, and it had prices from before the halt;
- a reject cites no request, and could mean it.

From `parked`:

- It becomes `requested` when the wait after its reject is over. That is a minute, doubling up to
  ten.
- It becomes `waiting` when a later list has it, the venue reopens after a halt, the session ends,
  or a reload changes its venue name.

`fxagg feed resubscribe` has one that is `requested`, `live` or `parked` asked for again at once. A
reload that no longer wants a subscription removes it, in any state.

After a first failure it is requested again at once, unless it was rejected. The backoff then
doubles from half a second to a minute, and starts afresh once it has been live for a minute.
"""
