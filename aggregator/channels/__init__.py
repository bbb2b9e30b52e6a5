"""The one layer between books and subscribers, under TCP, WebSocket, FIX and NATS alike."""
