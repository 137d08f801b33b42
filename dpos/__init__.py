"""What the MVNO and the tenants share: the mechanism, the wire contract and file reading.

It imports none of the other three packages. The mechanism (`amounts`, `market`, `admission`,
`periods`, `pricing`) does no I/O, and so imports none of the folders that do.
"""

__version__ = "0.2.0"
