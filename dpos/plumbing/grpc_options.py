"""The gRPC settings that keep a connection small. Each is standard, so any peer can be met."""

LOW_OVERHEAD_OPTIONS = (
    # Probing for bandwidth costs more bytes than a whole turn's messages.
    ("grpc.http2.bdp_probe", 0),
    # No metadata is binary, so the setting that announces it is left out.
    ("grpc.http2.true_binary", 0),
    # A window within HTTP/2's default needs no WINDOW_UPDATE to open it.
    ("grpc.http2.lookahead_bytes", 32768),
)
