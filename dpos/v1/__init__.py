"""The stubs generated from protos/dpos/v1 by `make stubs`."""
