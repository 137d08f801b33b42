"""Counting the bytes of a connection at the socket, and splitting them by layer."""
