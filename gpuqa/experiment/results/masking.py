"""Taking secrets, host names and absolute paths out of text that is going to be passed on."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

MASK = "***"
ELSEWHERE = "..."  # Stands for the folders above a file that lies outside the experiment's.

# Encoders have keyint, key-frame and token-parts, so the weaker words count only at the end of a name.
_SECRET_NAME = re.compile(
    r"pass(word|wd|phrase|code)|secret|credential|(api|access|licen[sc]e|private)_?key|authori[sz]ation"
    r"|(?<!color)(?<!chroma)(?<!luma)(?<!hsv)key(_?id)?$|token$"
    r"|(^|_)(pass|pwd?|auth|licen[sc]e(_(code|id))?|sig|signature|cookies?|serial(_number)?|pin|session_id)$"
)
_HARMLESS_VALUE = re.compile(r"\d{0,2}|true|false|\{\w+\}|\*+", re.IGNORECASE)
_VALUE = r"""(?:(?i:bearer|basic)\s+)?(?:"(?P<double>[^"]*)"|'(?P<single>[^']*)'|(?P<bare>[^\s"']+))"""
# Both look ahead, since the value of a harmless name may hold the next name.
_ASSIGNMENT = re.compile(rf"""(?<![\w-])(?P<name>[\w-]++)(?=["']?(?:\s?=\s?|:\s){_VALUE})""")
_FLAG = re.compile(rf"(?<![\w-])(?P<name>-[\w-]++)(?=\s+(?!-){_VALUE})")
_NEXT_SETTING = re.compile(r"[:,;&][\w-]+=.*|[,;.]$")
_SECRET_SHAPES = re.compile(
    r"(?<=://)(?P<login>[^/\s]+)(?=@)"
    r"|\b(?i:bearer)\s+(?P<bearer>[\w.~+/=-]{6,})"
    r"|(?<!\S)(?:-u|--user)[\s=]+(?P<user>[^\s:]+:\S+)"
    r"|\brtmps?://\S+/(?P<stream_key>[^/\s]+)"
    r"|\b(?P<token>AKIA[A-Z0-9]{16}|(?:gh[pousr]_|github_pat_|glpat-|hf_|sk[-_]|xox[a-z]-|AIza|eyJ)[\w.-]{16,})"
)
_HEX_KEY = re.compile(r"[0-9a-fA-F]{32,}")
_LONG_WORD = re.compile(r"[A-Za-z0-9+]{20,}={0,2}")

_ROOT = r"(?:/|~[\w.-]*/|[A-Za-z]:[\\/]|\\\\)"
_PATH = re.compile(
    rf"(?:file://|(?<![\w./\\~*}})\]-])(?!//|/dev/)|(?<=\s-[A-Za-z])|(?<=^-[A-Za-z])){_ROOT}"
    r"(?P<rest>(?:[^\s'\",;:=|<>\\/]+[\\/]+)+[^\s'\",;:=|<>()\\/]*)"
)
_WHOLE_PATH = re.compile(rf"(?:[\w.-]+=)?(?P<path>(?!/dev/){_ROOT}[^:=;|\n]+)")
_WORKER = re.compile(r"(?<=the worker at )[\w.-]+|(?<=the scratch folder at )[\w.-]+")


def is_secret(name: str, value: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|\W", "_", name).lower()
    return bool(_SECRET_NAME.search(words)) and not _HARMLESS_VALUE.fullmatch(value)


class Masker:
    """It first learns an experiment's secrets, to mask them also where a program echoes one alone."""

    def __init__(self, folder: str | None, hosts: Iterable[str]) -> None:
        self._folder = folder
        self._secrets: set[str] = set()
        self._paths: set[str] = set()
        self._hosts = {name for host in hosts for name in (host, host.partition(".")[0]) if name}

    def learn(self, name: str, value: str) -> None:
        """One setting: an option, or a word of a command with the flag before it."""
        if is_secret(name, value) or (name != "version" and _looks_random(value)):
            self._secrets.add(value)
        inner_name, equals, inner_value = value.partition("=")
        if equals and re.fullmatch(r"[\w-]+", inner_name) and not _NEXT_SETTING.search(inner_value):
            self.learn(inner_name, inner_value)  # A word's value may hold spaces.
        self._secrets.update(secret for _, secret in _secrets_in(f"{name} {value}"))
        if (found := _WHOLE_PATH.fullmatch(value)) and " -" not in value:
            self._paths.add(found["path"])

    def learn_command(self, words: Sequence[str]) -> None:
        for before, word in pairwise(["", *words]):
            is_value = before.startswith("-") and "=" not in before and not word.startswith("-")
            self.learn(before if is_value else "", word)

    def name(self, text: str) -> str:
        """A codec or a sequence may well be named after its machine, which is the user's choice."""
        text = _replaced(text, self._secrets, MASK)
        for start, secret in sorted(_secrets_in(text), reverse=True):
            if text.startswith(secret, start):
                text = text[:start] + MASK + text[start + len(secret) :]
        for path in sorted((path for path in self._paths if path in text), key=len, reverse=True):
            text = re.sub(rf"(?<![\w./\\]){re.escape(path)}(?![\w/\\])", self._known_path, text)
        if self._folder:
            text = re.sub(rf"(?<![\w./\\]){re.escape(self._folder)}[\\/]", "", text)
        # The pattern ends a path at a space, which would leave half of "/home/Ann Smith/a.y4m" behind.
        known = (path for path in (*self._paths, self._folder or "") if " " in path)
        folders = {path[: end.start()] for path in known for end in re.finditer(r"[\\/]|$", path)}
        for folder in sorted((folder for folder in folders if " " in folder), key=len, reverse=True):
            text = text.replace(folder, folder.replace(" ", "_"))
        return _PATH.sub(lambda found: self._relative(found[0]), text)

    def text(self, text: str) -> str:
        return _replaced(_WORKER.sub(MASK, self.name(text)), self._hosts, MASK, edge=r"[\w-]")

    def _known_path(self, found: re.Match[str]) -> str:
        return self._relative(found[0])

    def _relative(self, path: str) -> str:
        if self._folder and re.match(rf"{re.escape(self._folder)}([\\/]|$)", path):
            return path[len(self._folder) + 1 :] or "."
        *folders, name = re.split(r"[\\/]+", path.rstrip("\\/"))
        is_home = folders[-1:] in (["home"], ["Users"])
        return f"{ELSEWHERE}/{MASK if is_home else name}"


def _looks_random(word: str) -> bool:
    """Letter case and digits alternate far more often in a key than in BasketballDrive1080p50."""
    if _LONG_WORD.fullmatch(word) and len(re.findall(r"[A-Z]?[a-z]+|[A-Z]+|\d+", word)) > len(word) / 3:
        return True
    return bool(_HEX_KEY.fullmatch(word))


def _secrets_in(text: str) -> set[tuple[int, str]]:
    """Each with its position."""
    found = set()
    for match in (*_ASSIGNMENT.finditer(text), *_FLAG.finditer(text)):
        group = next(name for name in ("double", "single", "bare") if match[name] is not None)
        value = _NEXT_SETTING.sub("", match[group]) if group == "bare" else match[group]
        if is_secret(match["name"], value):
            found.add((match.start(group), value))
    for match in _SECRET_SHAPES.finditer(text):
        group = str(match.lastgroup)
        found.add((match.start(group), match[group]))
        if group in ("login", "user") and (password := match[group].partition(":")[2]):
            found.add((match.start(group), password))
    return found


def _replaced(text: str, words: Iterable[str], mask: str, edge: str = "") -> str:
    """A short word is replaced only where it stands alone."""
    for word in sorted((word for word in words if word in text), key=len, reverse=True):
        own = edge or (r"\w" if len(word) < 6 else "")
        text = re.sub(rf"(?<!{own}){re.escape(word)}(?!{own})" if own else re.escape(word), mask, text)
    return text
