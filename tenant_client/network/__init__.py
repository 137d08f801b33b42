"""Reaching an MVNO: addresses, deadlines, retries and failover.

`interface` says what a tenant needs of a network, `grpc_network` is the real one, and `connection`
retries calls over any. It may import `dpos`, and nothing else of `tenant_client`.
"""
