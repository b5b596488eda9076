"""`check`, `show` and `schema`: for someone who writes a definition."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from indexsmith.cli.options import Definitions, Format, FormatOption, chosen_symbols
from indexsmith.cli.output import print_table


def check(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="YAML files, or folders of them.")],
    style: FormatOption = Format.TABLE,
) -> None:
    """Check definitions, and name the line of a mistake."""
    from indexsmith.methodology.catalogue import catalogue_with, files_in, load_catalogue, read_definitions

    files = list(dict.fromkeys(file for path in paths for file in (files_in(path) if path.is_dir() else [path])))
    catalogue_with(files)
    built_in = load_catalogue()
    rows = [
        (
            each.symbol,
            str(file),
            len(each.versions),
            " ".join(each.parents),
            "replaces the built-in one" if each.symbol in built_in else "new",
        )
        for file in files
        for each in read_definitions(file)
    ]
    print_table(("symbol", "file", "versions", "needs", "status"), rows, style)


def show(
    symbol: Annotated[str, typer.Argument(metavar="SYMBOL", help="An index, or `all`.")],
    definitions: Definitions = None,
) -> None:
    """Print a definition as YAML, to read or to copy and change."""
    import yaml

    from indexsmith.methodology.catalogue import load_catalogue

    catalogue = load_catalogue(definitions)
    shown = []
    for each in chosen_symbols([symbol], list(catalogue)):
        plain = catalogue[each].model_dump(mode="json", exclude_defaults=True)
        wholes = [version.model_dump(mode="json") for version in catalogue[each].versions]
        plain["versions"][1:] = map(_changed_keys, wholes, wholes[1:], plain["versions"][1:])
        shown.append(plain)
    content = shown if len(shown) > 1 else shown[0]
    print(yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120), end="")


def _changed_keys(earlier: dict[str, Any], later: dict[str, Any], brief: dict[str, Any]) -> dict[str, Any]:
    """A key that returns to its default has to be spelt out, or the earlier value would hold."""
    return {key: brief.get(key, value) for key, value in later.items() if value != earlier[key]}


def schema() -> None:
    """Print the JSON Schema of definitions, for an editor to check and complete them."""
    from indexsmith.methodology.catalogue import json_schema

    print(json.dumps(json_schema(), indent=1))
