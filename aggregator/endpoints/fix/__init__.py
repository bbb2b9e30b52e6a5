"""The FIX endpoint: market data from the shared channels, in EBS Direct's dialect or the standard.

A `connection` decides on the Logon and the dialect, and its `handler` serves the requests. Each
tick is written by `refresh` for EBS's dialect, or by `standard_refresh`, and sent by `readers`.
"""
