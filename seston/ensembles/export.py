"""`seston.to_frame` and `seston.export`: a result as a tidy table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from seston.ensembles.statistics.parts import open_part, warn_if_cut_short
from seston.errors import InputError
from seston.io.paths import FilePath
from seston.io.results.challenge import challenge_pieces
from seston.io.results.destination import Destination
from seston.io.results.frames import pieces, table_named
from seston.io.results.reading import ResultSource
from seston.io.results.spreadsheet import as_text
from seston.io.results.store import writing
from seston.model.reading.plain import as_plain

if TYPE_CHECKING:
    import pandas


def to_frame(result: ResultSource, what: str = "trajectories") -> "pandas.DataFrame":
    """Gives a result as a tidy pandas table. Each varied parameter is a column too.

    Parameters
    ----------
    result
        A Dataset from `run` or `forecast`, a selection of one, or the path of its file.
    what
        "trajectories" has a row for each time and kept replicate, and a column for each quantity. "statistics" has a
        row for each time, with the means, standard deviations, quantiles and probabilities. "outcomes" and "measures"
        have a row for each replicate, and for each year if any is counted per year.

    Returns
    -------
    pandas.DataFrame
        The table.
    """
    import pandas

    with open_part(result) as opened:
        if what in ("outcomes", "measures"):
            warn_if_cut_short(opened)
        return pandas.concat(pieces(opened, table_named(what)), ignore_index=True)


def export(
    result: ResultSource,
    output: FilePath,
    *,
    what: str = "trajectories",
    efi: bool = False,
    site_id: str | None = None,
    project_id: str = "seston",
    model_id: str | None = None,
    variables: Mapping[str, str] | None = None,
    overwrite: bool = False,
) -> None:
    """Writes a result as a CSV file.

    Parameters
    ----------
    result
        A Dataset from `run` or `forecast`, a selection of one, or the path of its file.
    output
        The file to write.
    what
        "trajectories", "statistics", "outcomes" or "measures", as in `to_frame`.
    efi
        Whether to write the format of the Ecological Forecasting Initiative instead.
    site_id, project_id, model_id
        For that format. The site and the model are named after the model by default.
    variables
        For that format: the quantities to write, each with its name there, as in {"chlorophyll": "chla"}.
    overwrite
        Whether to replace an existing file.

    Returns
    -------
    None
    """
    import pandas

    if efi and what != "trajectories":
        raise InputError("--efi: that format holds trajectories. Leave out --what.")
    if not efi and (site_id or model_id or variables):
        raise InputError("--site-id, --model-id and --variable are for the format of --efi. Add --efi.")
    with open_part(result) as opened, Destination(output) as destination:
        destination.refuse_inputs([result])
        destination.refuse_to_replace(overwrite)
        name = opened.attributes["model_name"]
        labels = {"project_id": project_id, "model_id": model_id or name, "site_id": site_id or name}
        challenge = map(pandas.DataFrame, challenge_pieces(opened, labels, as_plain(variables) or {}))
        # Excel knows UTF-8 by a mark, which the challenge's software would take for part of the first name.
        with (
            writing(destination.path),
            destination.draft.open("w", encoding="utf-8" if efi else "utf-8-sig", newline="") as file,
        ):
            for number, piece in enumerate(challenge if efi else pieces(opened, table_named(what))):
                piece.to_csv(
                    file, index=False, header=not number and list(map(as_text, piece.columns)), lineterminator="\n"
                )
        destination.publish()
