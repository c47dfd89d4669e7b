"""`seston.to_frame` and `seston.export`: a result as a tidy table."""

from collections.abc import Iterable, Mapping
from typing import IO, TYPE_CHECKING

from seston.ensembles.statistics.parts import open_part, warn_if_cut_short
from seston.errors import InputError, collect_warnings
from seston.io.paths import FilePath
from seston.io.results.challenge import challenge_pieces
from seston.io.results.frames import pieces, table_named
from seston.io.results.output import open_file_output
from seston.io.results.reading import ResultSource
from seston.io.results.spreadsheet import as_text
from seston.messages import option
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

    with collect_warnings(), open_part(result) as opened:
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
        raise InputError(f"{option('efi', True)}: that format holds trajectories. Leave out {option('what')}.")
    if not efi and (site_id or model_id or variables):
        raise InputError(
            f"{option('site_id')}, {option('model_id')} and {option('variables')} are for the format of "
            f"{option('efi')}. Add {option('efi', True)}."
        )
    with (
        collect_warnings(),
        open_part(result) as opened,
        open_file_output(output, overwrite=overwrite, inputs=[result]) as table_file,
    ):
        frames: Iterable[pandas.DataFrame]
        if efi:
            name = opened.attributes["model_name"]
            labels = {"project_id": project_id, "model_id": model_id or name, "site_id": site_id or name}
            frames = map(pandas.DataFrame, challenge_pieces(opened, labels, as_plain(variables) or {}))
        else:
            frames = pieces(opened, table_named(what))
        # Excel knows UTF-8 by a mark, which the challenge's software would take for part of the first name.
        encoding = "utf-8" if efi else "utf-8-sig"
        with table_file.open_text(encoding) as file:
            _write_csv(file, frames)
        table_file.publish()


def _write_csv(file: IO[str], frames: Iterable["pandas.DataFrame"]) -> None:
    """Writes the pieces of a table under one header."""
    for number, frame in enumerate(frames):
        header = list(map(as_text, frame.columns)) if number == 0 else False
        frame.to_csv(file, index=False, header=header, lineterminator="\n")
