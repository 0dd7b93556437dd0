"""Any entity of Home Assistant, through its WebSocket API."""
