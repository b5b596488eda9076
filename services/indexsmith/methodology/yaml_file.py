"""A YAML file that can say on which line each of its parts stands."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from indexsmith.core.errors import InputError

Location = Sequence[int | str]


class _StrictLoader(yaml.SafeLoader):
    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        """YAML lets the last of two equal keys win, which would drop a rule without a word."""
        node, seen = super().compose_mapping_node(anchor), set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return node


# Dates stay text, so that an impossible one is reported with its line like any other mistake.
_StrictLoader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


class YamlFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            loader = _StrictLoader(path.read_bytes())
            self._root = loader.get_single_node()
            self.content: Any = self._root and loader.construct_document(self._root)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise InputError(f"{path}: line {line}: {error.problem}") from None
        except yaml.YAMLError:
            raise InputError(f"{path}: is not UTF-8 or UTF-16 text; save it as UTF-8") from None
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None

    def line_of(self, location: Location) -> int:
        """The line of the deepest part of `location` that the file holds."""
        node = self._node_at(location)
        return node.start_mark.line + 1 if node else 1

    def line_of_value(self, location: Location, text: str) -> int:
        """The line on which `text` last stands as a value within `location`."""
        lines, nodes = [], [self._node_at(location)]
        while nodes:
            node = nodes.pop()
            if isinstance(node, yaml.MappingNode):
                nodes += [value for _, value in node.value]
            elif isinstance(node, yaml.SequenceNode):
                nodes += node.value
            elif node and node.value == text:
                lines.append(node.start_mark.line + 1)
        return max(lines, default=self.line_of(location))

    def _node_at(self, location: Location) -> yaml.Node | None:
        node = self._root
        for part in location:
            if isinstance(node, yaml.MappingNode):
                # Keys that were merged in stand first, and give way to the mapping's own.
                node = next((value for key, value in node.value[::-1] if key.value == part), node)
            elif isinstance(node, yaml.SequenceNode) and isinstance(part, int) and part < len(node.value):
                node = node.value[part]
        return node
