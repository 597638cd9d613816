"""Describe the public surface of the gpuqa that is importable, as JSON. `0.1.0` has that release's."""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
import sys
from pathlib import Path

import gpuqa
from gpuqa.core.registry import Registry


def parameters(function):
    """Each as "name", "name=default", "*name" for keyword-only, or "**name"; None if it has no signature."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    stars = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "**", "VAR_KEYWORD": "**"}
    return [stars.get(each.kind.name, "") + each.name + _default(each.default) for each in found]


def _default(value):
    if value is inspect.Parameter.empty:
        return ""
    return f"={value!r}" if isinstance(value, str | int | float | tuple | None) else "=..."


def members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted(name for name in {*dir(kind), *fields} if not name.startswith("_"))


def packages():
    walked = pkgutil.walk_packages(gpuqa.__path__, "gpuqa.")
    return [gpuqa, *(importlib.import_module(each.name) for each in walked if each.ispkg)]


def names(documented=None):
    """Every exported name with its parameters. Of a class's members, those among the `documented` words."""
    found = {}
    for package in packages():
        for name in getattr(package, "__all__", ()):
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = parameters(value) if callable(value) else None
            kind = type(value) if isinstance(value, Registry) else value
            for member in members(kind) if inspect.isclass(kind) else ():
                if documented is None or member in documented:
                    method = getattr(kind, member, None)
                    found[f"{path}.{member}"] = parameters(method) if inspect.isfunction(method) else None
    return found


def flags():
    import typer

    from gpuqa.cli.app import build_app
    from gpuqa.cli.main import load_commands

    commands = typer.main.get_command(build_app(load_commands())).commands
    return {
        name: {flag: str(each.default) for each in command.params for flag in each.opts}
        for name, command in commands.items()
    }


def experiment_keys():
    from gpuqa.experiment.config.schema import Config

    schema = Config.model_json_schema()
    return {
        name: sorted(table["properties"]) for name, table in {"Config": schema, **schema["$defs"]}.items()
    }


def plugin_groups():
    exported = (getattr(package, name) for package in packages() for name in getattr(package, "__all__", ()))
    registries = [each for each in exported if isinstance(each, Registry)]
    # PyAV decides which encoders there are.
    return {each._group: [item.name for item in each if each.kind != "encoder"] for each in registries}


def columns():
    return {
        metric.name: [[each.name, each.unit, each.direction] for each in metric.possible_columns()]
        for metric in gpuqa.metrics.METRICS
    }


if __name__ == "__main__":
    root = Path(gpuqa.__file__).parents[1]
    manual = "".join(page.read_text() for page in [root / "README.md", *(root / "docs").rglob("*.md")])
    words = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.DOTALL))))
    parts = {"names": names(words), "flags": flags(), "keys": experiment_keys(), "groups": plugin_groups()}
    for number, (part, entries) in enumerate((parts | {"columns": columns()}).items()):
        lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
        sys.stdout.write(f'{", " if number else "{"}"{part}": {{\n{lines}\n}}')
    print("}")
