from tenant_client.cli.commands import app, main

__all__ = ["app", "main"]
