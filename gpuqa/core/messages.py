"""Notes and errors as data, which become sentences where they are shown."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, Self

# In a template: a flag, and its value if a field, a placeholder in capitals or one of our own words follows.
_FLAG = re.compile(r"--([a-z]+(?:-[a-z]+)*)(?: (\{\w+\}|[A-Z][\w:]*|auto|index|time|\w+=\w+))?")

Spelling = Callable[[str, str | None], str | None]


class Message(str):
    """A sentence that keeps what it was made of, so that no code has to read its words.

    `code` says what kind of message it is, and `file` what it is about. `template` has a field for each of
    the `arguments`, and writes options as flags. Users' text belongs in the arguments, never in the template.
    """

    code: str
    file: str
    template: str
    arguments: dict[str, Any]

    def __new__(cls, code: str, file: object, template: str, /, **arguments: Any) -> Self:
        file, text = "" if file is None else str(file), template.format(**arguments)
        message = super().__new__(cls, f"{file}: {text}" if file else text)
        message.code, message.file, message.template, message.arguments = code, file, template, arguments
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Message, self.code, self.file, self.template, **self.arguments), ()

    @classmethod
    def of(cls, text: str, code: str = "other") -> "Message":
        """`text` itself if it is a message already. A plug-in's notes, for example, are plain text."""
        return text if isinstance(text, Message) else Message(code, None, "{text}", text=text)

    def about(self, place: object) -> "Message":
        """With a file or a key in front."""
        return Message(self.code, place, "{cause}", cause=self)

    def followed_by(self, text: str) -> "Message":
        return Message(self.code, self.file, self.template + "{addition}", **self.arguments, addition=text)

    def with_options(self, spell: Spelling) -> "Message":
        """`spell` gets each option's name, such as `pix_fmt`, and any value. None keeps it as a flag."""
        template = _FLAG.sub(lambda flag: spell(flag[1].replace("-", "_"), flag[2]) or flag[0], self.template)
        template = template.replace("` `", "` and `")  # Flags stand side by side, but keys do not.
        return self._changed(self.file, template, lambda inner: inner.with_options(spell), str)

    def with_path(self, old: str, new: str) -> "Message":
        """With a file or folder under another name, wherever it is mentioned."""
        file = self.file.replace(old, new)
        return self._changed(
            file, self.template, lambda inner: inner.with_path(old, new), lambda text: text.replace(old, new)
        )

    def _changed(
        self, file: str, template: str, message: Callable[["Message"], str], text: Callable[[str], str]
    ) -> "Message":
        arguments = {
            name: message(value)
            if isinstance(value, Message)
            else text(value)
            if isinstance(value, str)
            else value
            for name, value in self.arguments.items()
        }
        return Message(self.code, file, template, **arguments)
