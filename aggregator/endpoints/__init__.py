"""Where clients connect.

`subscribe` is fxagg's own protocol and `fix` is FIX; both serve the shared channels. `http` carries
`subscribe` over WebSocket, and serves the API, the metrics and the `console`.
"""
