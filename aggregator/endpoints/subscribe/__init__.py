"""The subscription protocol, on TCP, unix sockets and WebSocket."""
