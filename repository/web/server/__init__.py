"""The running server: its application, connections, guards and memory."""
