"""The frozen description of a model, which every method and analysis reads."""

from dataclasses import dataclass

from seston.model.equations import as_html
from seston.model.specification import Specification


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Model(Specification):
    """A checked model, as `seston.load` gives it. Its `name` and `description` are public."""

    def __repr__(self) -> str:
        return f"<seston.Model {self.name!r}: {len(self.states)} states, {len(self.processes)} processes>"

    def _repr_html_(self) -> str:
        """Gives the equations and the parameters, for a notebook to show."""
        return as_html(self)
