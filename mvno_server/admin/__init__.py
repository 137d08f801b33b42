"""What an operator runs beside the server: status, export, audit, directives and certificates.

May import `writer`, `turns` and all below them, but not `serve`: it works with no server up.
"""
