"""A reading is one way to take a sheet: a mapping, and what the user is told about it."""

from dataclasses import dataclass, field
from typing import Any

from crossdock_core.inputs.exports.columns import Column
from crossdock_core.inputs.settings import Mapping


@dataclass
class Reading:
    columns: dict[str, str] = field(default_factory=dict)  # their title, by our name
    keys: dict[str, Any] = field(default_factory=dict)  # the mapping's others
    lines: list[str] = field(default_factory=list)  # what was found
    cautions: list[str] = field(default_factory=list)  # what the user should check

    @property
    def mapping(self) -> Mapping:
        return Mapping(columns=self.columns, **self.keys)

    def take(self, name: str, column: Column) -> None:
        self.columns[name] = column.title
        self.lines.append(f"{name}: {column.with_examples}")

    def caution(self, text: str) -> None:
        self.cautions.append(text)

    def leave_out(self, title: str, values: list[str]) -> None:
        self.keys.setdefault("unless", {}).setdefault(title, []).extend(values)

    def fill_down(self, title: str) -> None:
        self.keys.setdefault("fill_down", []).append(title)
        self.caution(f"An empty {title} is taken from the row above.")
