"""Reads definitions from YAML files."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from indexsmith.core.errors import InputError
from indexsmith.methodology.definition import Definition, parents_first

_BUILT_IN = Path(__file__).parent / "definitions"


def load_catalogue(folder: Path | None = None) -> dict[str, Definition]:
    """The built-in definitions, with those in `folder` added or put in their place."""
    catalogue = _read_folder(_BUILT_IN) | (_read_folder(folder) if folder else {})
    parents_first(catalogue, list(catalogue))
    return catalogue


def _read_folder(folder: Path) -> dict[str, Definition]:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in (".yaml", ".yml"))
    if not paths:
        raise InputError(f"{folder}: holds no .yaml file")
    definitions: dict[str, Definition] = {}
    for path in paths:
        definition = read_definition(path)
        if definitions.setdefault(definition.symbol, definition) is not definition:
            raise InputError(f"{path}: another file in the folder also defines {definition.symbol}")
    return definitions


def read_definition(path: Path) -> Definition:
    try:
        content = path.read_bytes()
        return Definition.model_validate(yaml.load(content, _StrictLoader))
    except ValidationError as error:
        first = error.errors()[0]
        line = _line_of(yaml.compose(content, _StrictLoader), first["loc"])
        place = ".".join(map(str, first["loc"])) or "the definition"
        cause = first["msg"].removeprefix("Value error, ")
        raise InputError(f"{path}: line {line}: {place}: {cause}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}: line {line}: {error.problem}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: is not UTF-8 or UTF-16 text; save it as UTF-8") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


class _StrictLoader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        """YAML lets the last of two equal keys win, which would drop a rule without a word."""
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


# Dates stay text, so that an impossible one is reported with its line like any other mistake.
_StrictLoader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def _line_of(node: yaml.Node | None, location: tuple[int | str, ...]) -> int:
    """The line of the deepest part of `location` that the file holds."""
    for part in location:
        if isinstance(node, yaml.MappingNode):
            node = next((value for key, value in node.value if key.value == part), node)
        elif isinstance(node, yaml.SequenceNode) and isinstance(part, int):
            node = node.value[part]
    return node.start_mark.line + 1 if node else 1
