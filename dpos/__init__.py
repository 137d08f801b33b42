"""What the MVNO and the tenants share: the mechanism, the wire contract and file reading."""

__version__ = "0.1.0"
