"""The `linegate` command: arguments and display."""

__all__: list[str] = []
