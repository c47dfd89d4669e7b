"""`seston.show`, which writes out a model."""

from seston.model.equations import as_text
from seston.model.reading.catalog import ModelSource, load


def show(model: ModelSource, *, toml: bool = False) -> str:
    """Writes out a model's equations, parameters and units.

    Parameters
    ----------
    model
        A library name, the path of a model file, a dictionary in the shape of one, or a loaded model.
    toml
        Whether to give a whole model file instead, from which to start one's own.

    Returns
    -------
    str
        The text.
    """
    loaded = load(model)
    loaded.calibration.tell_of_doubts()
    return loaded.document.text if toml else as_text(loaded)
