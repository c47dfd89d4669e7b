"""The table of contents of a result, which says what each of its variables stands for."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from seston.io.results.upgrades import upgraded_contents

# These are stored only if the model has any.
_LEFT_OUT_IF_EMPTY = ("measures", "yearly", "unseen", "yearly_measures")


@dataclass(frozen=True, kw_only=True)
class Contents:
    """The names in a result. The fields are the keys of the stored JSON, in their order.

    An indexed entry stands once, under the name of its family.
    """

    # The states that the model declares.
    states: Sequence[str]
    # All quantities that have statistics over time.
    saved: Sequence[str]
    # The outcomes that are not per year.
    outcomes: Sequence[str]
    measures: Sequence[str] = ()
    # The outcomes that are per year, and for each the years in which its window never opens.
    yearly: Sequence[str] = ()
    unseen: Mapping[str, Sequence[int]] = field(default_factory=dict)
    # Those of the measures that are per year.
    yearly_measures: Sequence[str] = ()
    # The parameters, under the names that the output gives them.
    drawn: Sequence[str]
    varied: Sequence[str]
    # The labels of the members along each of the model's dimensions.
    dimensions: Mapping[str, Sequence[Any]]
    # The kind and the name of each row of the final state, or None if the result does not say.
    final_state: Sequence[tuple[str, str]] | None

    @staticmethod
    def from_json(text: str) -> "Contents":
        record = upgraded_contents(json.loads(text))
        values = {entry.name: record[entry.name] for entry in fields(Contents) if entry.name in record}
        if values["final_state"] is not None:
            values["final_state"] = [tuple(row) for row in values["final_state"]]
        return Contents(**values)

    def as_record(self) -> dict[str, Any]:
        """Gives what is stored as JSON."""
        return {name: value for name, value in vars(self).items() if value or name not in _LEFT_OUT_IF_EMPTY}

    def unseen_years(self, outcome: str) -> Sequence[int]:
        """Gives the years in which an outcome cannot be met, and so has no probability."""
        return self.unseen.get(outcome, ())
