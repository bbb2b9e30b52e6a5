"""The FIX endpoint: market data from the shared channels, in EBS Direct's dialect or the standard.

A `connection` decides on the Logon and the dialect, and its `handler` serves the requests. Each
tick is written by `refresh` for EBS's dialect, or by `standard_refresh`, and sent by `readers`.
FIX and native subscribers to one view share its channel, and its entries are encoded once for each
dialect and version. A W costs in proportion to its rows, and an X to the rows that changed.

`fxagg_subscriber_events_total` counts `connected`, `unauthorized`, `bad_logons`, `limit`,
`refused_requests`, `bad_messages`, `rejected_by_client`, `conflated`, `dropped` and `tls_failed`.
"""
