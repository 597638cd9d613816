"""How commands declare their parameters. `app.py` turns these into Typer's, which is slow to import."""

from typing import Any, Protocol


class Declaration:
    """`settings` are the keywords of Typer's function of the same name."""

    def __init__(self, *flags: str, **settings: Any) -> None:
        self.flags, self.settings = flags, settings


class Argument(Declaration):
    pass


class Option(Declaration):
    pass


class Context(Protocol):
    params: dict[str, Any]
