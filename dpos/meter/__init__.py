"""Counting the bytes of a connection at the socket, and splitting them by layer.

A `session` puts a `relay` in front of each address. The relay hands its bytes to `dissect`, which
counts them in a `tally`. `packets` adds the kernel's counts, `capture` writes a pcap file, and
`delay` makes a link slow. It may import `dpos.plumbing`, `dpos.v1` and `dpos.errors`.
"""
