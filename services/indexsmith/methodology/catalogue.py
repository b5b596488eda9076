"""Reads definitions from YAML files. A file holds one definition, or a list of them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from indexsmith.core.errors import InputError
from indexsmith.methodology.definition import Definition, LinkError
from indexsmith.methodology.links import check_links, check_siblings
from indexsmith.methodology.yaml_file import YamlFile

_BUILT_IN = Path(__file__).parent / "definitions"


def load_catalogue(folder: Path | None = None) -> dict[str, Definition]:
    """The built-in definitions, with those in `folder` added or put in their place."""
    return catalogue_with(files_in(folder) if folder else [])


def catalogue_with(paths: Sequence[Path], definitions: Iterable[Definition] = ()) -> dict[str, Definition]:
    sources = _read_files(paths)
    catalogue = _built_in() | {symbol: each for symbol, (each, _, _) in sources.items()}
    given = list(definitions)
    for symbol, count in Counter(each.symbol for each in given).items():
        if count > 1:
            raise InputError(f"definitions: {symbol} is defined {count} times")
    catalogue |= {each.symbol: each for each in given}
    try:
        check_links(catalogue)
        check_siblings(catalogue)
    except LinkError as error:
        if error.symbol not in sources:
            raise
        _, file, location = sources[error.symbol]
        raise InputError(f"{file.path}: line {file.line_of_value(location, error.named)}: {error}") from None
    return catalogue


def files_in(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in (".yaml", ".yml"))
    if not paths:
        raise InputError(f"{folder}: holds no .yaml file")
    return paths


def definitions_in(folder: Path) -> dict[str, Definition]:
    return {symbol: definition for symbol, (definition, _, _) in _read_files(files_in(folder)).items()}


def read_definitions(path: Path) -> list[Definition]:
    return [definition for definition, _ in _validated(YamlFile(path))]


def read_definition(path: Path) -> Definition:
    first, *others = read_definitions(path)
    if others:
        raise InputError(f"{path}: holds {len(others) + 1} definitions, not one")
    return first


def json_schema() -> dict[str, Any]:
    adapter: TypeAdapter[Any] = TypeAdapter(Definition | list[Definition])
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "indexsmith definitions"}
    return header | adapter.json_schema()


def cause_of(error: ValidationError) -> str:
    first = error.errors()[0]
    place = ".".join(map(str, first["loc"])) or "the definition"
    return f"{place}: {first['msg'].removeprefix('Value error, ')}"


@cache
def _built_in() -> dict[str, Definition]:
    return definitions_in(_BUILT_IN)


def _read_files(paths: Sequence[Path]) -> dict[str, tuple[Definition, YamlFile, tuple[int, ...]]]:
    """Each definition, with its file and its place there."""
    sources: dict[str, tuple[Definition, YamlFile, tuple[int, ...]]] = {}
    for file in map(YamlFile, paths):
        for definition, location in _validated(file):
            if definition.symbol in sources:
                line, other = file.line_of((*location, "symbol")), sources[definition.symbol][1].path
                raise InputError(f"{file.path}: line {line}: {other} also defines {definition.symbol}")
            sources[definition.symbol] = definition, file, location
    return sources


def _validated(file: YamlFile) -> Iterator[tuple[Definition, tuple[int, ...]]]:
    is_list = isinstance(file.content, list) and bool(file.content)
    for number, entry in enumerate(file.content if is_list else [file.content]):
        location = (number,) if is_list else ()
        try:
            yield Definition.model_validate(entry), location
        except ValidationError as error:
            line = file.line_of((*location, *error.errors()[0]["loc"]))
            raise InputError(f"{file.path}: line {line}: {cause_of(error)}") from None
