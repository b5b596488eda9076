"""A YAML file that can say on which line each of its parts stands."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from indexsmith.core.errors import InputError

Location = Sequence[int | str]

MAX_BYTES = 256 * 1024
MAX_DEPTH = 50
# Counted as if every alias were written out, as whatever reads the content will meet it.
MAX_VALUES = 100_000


class _StrictLoader(yaml.SafeLoader):
    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        self._depth = 0
        # By the id of each finished node: how many values it holds, and how deep they go.
        self._extents: dict[int, tuple[int, int]] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        event: Any = self.peek_event()  # type: ignore[no-untyped-call]
        mark: Any = event.start_mark
        too_deep = f"is nested deeper than the limit of {MAX_DEPTH} levels"
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise yaml.MarkedYAMLError(problem=too_deep, problem_mark=mark)
        node: Any = super().compose_node(parent, index)
        self._depth -= 1
        if not isinstance(event, yaml.AliasEvent):
            self._extents[id(node)] = self._extent_of(node)
        elif id(node) not in self._extents:
            raise yaml.MarkedYAMLError(problem="an alias stands within its own anchor", problem_mark=mark)
        count, depth = self._extents[id(node)]
        if count > MAX_VALUES or depth > MAX_DEPTH:
            too_many = f"has more than the limit of {MAX_VALUES:,} values, with its aliases written out"
            problem = too_many if count > MAX_VALUES else too_deep
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=mark)
        return node

    def _extent_of(self, node: yaml.Node) -> tuple[int, int]:
        children = [] if isinstance(node, yaml.ScalarNode) else node.value
        if isinstance(node, yaml.MappingNode):
            children = [child for pair in children for child in pair]
        extents = [self._extents[id(child)] for child in children]
        return 1 + sum(count for count, _ in extents), 1 + max((depth for _, depth in extents), default=0)

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        """PyYAML lets Python's own errors through for a value that does not suit its tag, as in `!!int x`."""
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError, TypeError, OverflowError):
            problem = f"cannot be read as {node.tag.rpartition(':')[2]}"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark) from None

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
            with path.open("rb") as file:
                content = file.read(MAX_BYTES + 1)
            if len(content) > MAX_BYTES:
                raise InputError(f"{path}: is larger than the limit of {MAX_BYTES // 1024} KiB")
            loader = _StrictLoader(content)
            self._root = loader.get_single_node()
            self.content: Any = self._root and loader.construct_document(self._root)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise InputError(f"{path}: line {line}: {error.problem}") from None
        except yaml.YAMLError:
            raise InputError(f"{path}: is not UTF-8 or UTF-16 text; save it as UTF-8") from None
        except (ValueError, OverflowError):
            raise InputError(f"{path}: holds an escape or a number that cannot be read") from None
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
