"""The server process: gRPC, the event loop, the writer's thread, the log's events and metrics.

It holds no rule of the market. May import `turns`, `writer` and all below them, but not `admin`.
"""
