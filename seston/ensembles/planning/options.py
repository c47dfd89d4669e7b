"""The options of a run. Each is declared here once: as a keyword in Python, and as a flag on the command line.

`rules.py` says what becomes of each in a later command.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from datetime import date, timedelta
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, Union, cast

from seston.ensembles.planning.flags import Flag, parse_share, whole_number
from seston.ensembles.planning.rules import DefaultNumber, DefaultText
from seston.errors import InputError, suggest
from seston.io.paths import DataFiles, FilePath
from seston.messages import option

if TYPE_CHECKING:
    import xarray

Length = float | str | timedelta
Initial = Union[FilePath, "xarray.Dataset", Mapping[str, float | str]]

DEFAULT_REPLICATES = 2000
# A replicate's index is one 32-bit word of the generator's counter.
MAX_REPLICATES = 2**32

# The panels of the help.
_model = partial(Flag, panel="Model and ensemble")
_time = partial(Flag, panel="Time")
_forcing = partial(Flag, panel="Forcing")
_machine = partial(Flag, panel="Output and machines")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that a user gives to a run. Each field is a keyword, and its annotation describes the flag."""

    replicates: Annotated[
        int | None,
        _model(
            "N",
            f"How many runs to make, each with its own random numbers. The default is {DEFAULT_REPLICATES}.",
            kind=int,
            limits=(1, MAX_REPLICATES),
        ),
    ] = None
    seed: Annotated[
        int | None,
        _model(
            "S",
            "The same seed gives the same numbers. Without it, one is drawn and printed.",
            kind=int,
            limits=(0, 2**63 - 1),
        ),
    ] = None
    method: Annotated[
        str,
        _model(
            "M", "The methods poisson (the default), normal and exact are random. The methods euler and ode are not."
        ),
    ] = DefaultText("poisson")
    parameters: Annotated[Mapping[str, float | str] | None, _model("NAME=VALUE", "Give a parameter a new value.")] = (
        None
    )
    vary: Annotated[
        Mapping[str, Iterable[float]] | None,
        _model("NAME=A,B,C", "Run one scenario for each value. Several of these flags give a grid."),
    ] = None
    draw: Annotated[
        Mapping[str, Any] | None,
        _model("NAME=DISTRIBUTION", 'Draw a parameter for each replicate, as in "b=uniform(0, 1)".'),
    ] = None
    initial: Annotated[Initial | None, _model("RESULT.nc", "Go on from where an earlier result ended.")] = None
    first_replicate: Annotated[
        int | None,
        _model(
            "K",
            "The index of the first replicate, for one slice of a job array.",
            kind=int,
            limits=(0, MAX_REPLICATES - 1),
        ),
    ] = None
    normal_above: Annotated[
        float,
        _model("MEAN", "The mean count above which the normal method approximates. The default is 1000.", kind=float),
    ] = DefaultNumber(1000)

    duration: Annotated[
        Length | None, _time("D", 'How long the run is: a number in the time unit of the model, or as in "2 years".')
    ] = None
    step: Annotated[Length | None, _time("D", 'The length of a step, as in "30 min".')] = None
    order: Annotated[
        int | None,
        _time("1|2", "The order of the step. The default is 1, and 2 is far more accurate.", kind=int, limits=(1, 2)),
    ] = None
    tolerance: Annotated[
        float | str | None,
        _time("SHARE", "Choose the order and the step so that the error is below this share, as in 1%."),
    ] = None
    step_check: Annotated[
        bool, _time("", "Do not estimate the error of the step, which takes a little time.", kind=bool, negated=True)
    ] = True
    save_every: Annotated[
        Length | None, _time("D", "The time from one save to the next. It is a multiple of the step.")
    ] = None
    start: Annotated[str | date | None, _time("DATE", "The date at which the run begins, as in 2015-01-01.")] = None
    end: Annotated[
        str | date | None, _time("DATE", f"The date at which the run ends, in place of {option('duration')}.")
    ] = None

    forcing: Annotated[
        DataFiles | None,
        _forcing(
            "FILE|NAME=FILE:COLUMN",
            "A CSV, Excel or NetCDF file. Columns are matched to the forcings by name.",
            repeats=True,
        ),
    ] = None
    forcing_units: Annotated[
        Mapping[str, str] | None, _forcing("NAME=UNITS", "The units that the file uses, if it does not state them.")
    ] = None
    forcing_where: Annotated[
        Mapping[str, str] | None,
        _forcing("NAME=FILTER", 'Which rows of the file to use, as in "temperature=Depth == 1".'),
    ] = None
    time_column: Annotated[str | None, _forcing("COLUMN", "The column of the times, if Seston does not find it.")] = (
        None
    )
    date_order: Annotated[
        str | None, _forcing("ORDER", "How to read ambiguous dates: day-first, month-first or year-first.")
    ] = None

    output: Annotated[FilePath | None, _machine("FILE", "The file to write.")] = None
    totals: Annotated[
        Iterable[str] | bool | None,
        _machine("PROCESS", "Save the running total of this process. The word `all` saves every total.", repeats=True),
    ] = None
    keep: Annotated[
        int | None,
        _machine(
            "N",
            "Keep only the first N trajectories. The statistics are still of all replicates.",
            kind=int,
            limits=(0, MAX_REPLICATES),
        ),
    ] = None
    save: Annotated[
        Iterable[str] | None,
        _machine("NAME", "Keep the trajectories of only these quantities. All still get statistics.", repeats=True),
    ] = None
    single_precision: Annotated[
        bool, _machine("", "Keep the trajectories with seven digits, which halves their size.", kind=bool)
    ] = False
    compress: Annotated[bool, _machine("", "Compress the trajectories in the finished file.", kind=bool)] = False
    workers: Annotated[
        int | None,
        _machine("N", "The number of threads. By default there is one for each core.", kind=int, limits=(1, 4096)),
    ] = None
    scheduler: Annotated[FilePath | None, _machine("ADDRESS", "A Dask scheduler's address, or its scheduler file.")] = (
        None
    )
    resume: Annotated[
        bool, _machine("", "Go on from where an interrupted run stopped, if there is one.", kind=bool)
    ] = False
    overwrite: Annotated[bool, _machine("", "Replace an existing output.", kind=bool)] = False

    # These two exist only in Python.
    client: Any = None
    progress: bool = False

    @staticmethod
    def of(keywords: Mapping[str, Any], refused: Iterable[str] = ()) -> "Options":
        """Gives the options of a function that takes those of a run, apart from the `refused` ones."""
        known = [field.name for field in fields(Options) if field.name not in refused]
        for name in keywords:
            if name not in known:
                raise InputError(f"There is no option {name!r} here. {suggest(name, known)}")
        return Options(**keywords)

    def __post_init__(self) -> None:
        for name, flag in FLAGS.items():
            object.__setattr__(self, name, _checked_option(name, flag, getattr(self, name)))
        if not (isinstance(self.normal_above, Real) and self.normal_above >= 0):
            raise InputError(f"{option('normal_above')}: must be a mean of zero or more, not {self.normal_above!r}.")
        if self.tolerance is not None:
            object.__setattr__(self, "tolerance", parse_share(self.tolerance, option("tolerance")))
        self._check_combinations()

    def _check_combinations(self) -> None:
        """Refuses options that contradict each other, and one that needs another."""
        if self.end is not None and self.duration is not None:
            raise InputError(f"{option('end')} and {option('duration')} both say when to stop. Give one.")
        if self.first_replicate is not None and self.seed is None:
            raise InputError(
                f"{option('first_replicate')} needs a {option('seed')}, the same for every slice of the run."
            )
        if self.resume and self.output is None:
            raise InputError(f"{option('resume', True)} needs an output file, beside which the checkpoint is kept.")
        if self.compress and self.output is None:
            raise InputError(
                f"{option('compress', True)} needs an output file. A result in memory cannot be compressed."
            )
        if self.scheduler is not None and self.client is not None:  # Only Python has `client`.
            raise InputError("Give either `scheduler` or `client`.")

    @property
    def earlier_result(self) -> Union[FilePath, "xarray.Dataset", None]:
        """The value of `initial` if it is a result, and otherwise None."""
        if self.initial_states is not None:
            return None
        return cast("FilePath | xarray.Dataset | None", self.initial)

    @property
    def initial_states(self) -> Mapping[str, float | str] | None:
        """The value of `initial` if it sets states by name, and otherwise None."""
        if isinstance(self.initial, Mapping) and not _is_dataset(self.initial):  # A Dataset is a mapping too.
            return cast("Mapping[str, float | str]", self.initial)
        return None


def _is_dataset(value: object) -> bool:
    """Tells a Dataset without importing xarray, which is slow."""
    return hasattr(value, "data_vars")


def _checked_option(name: str, flag: Flag, given: Any) -> Any:
    """Gives an option's plain value, and refuses one that is not of the kind that its flag declares."""
    value = _plain_option(name, given)
    if flag.limits and value is not None:
        return whole_number(value, option(name), *flag.limits)
    if flag.is_dictionary and not isinstance(value or {}, Mapping):
        raise InputError(f"{name}: expected a dictionary by name, not {value!r}.")
    return value


def _plain_option(name: str, value: Any) -> Any:
    """Turns a Series, an array or a generator into the dictionary, the number or the list that it stands for."""
    if value is None or type(value) in (str, int, float, bool, DefaultText, DefaultNumber):
        return value
    if name == "initial" and _is_dataset(value):
        return value
    if name == "forcing":  # That is data, and its reader takes it as it is.
        return list(value) if isinstance(value, Iterator) else value
    from seston.model.reading.plain import as_plain  # These need NumPy, which the help must not wait for.
    from seston.model.tabulated import distribution_text

    if name == "draw" and hasattr(value, "items"):
        return {
            parameter: distribution_text(distribution, option("draw", name=parameter))
            for parameter, distribution in value.items()
        }
    return as_plain(value)


FLAGS: dict[str, Flag] = {
    name: hint.__metadata__[0] for name, hint in Options.__annotations__.items() if hasattr(hint, "__metadata__")
}
# How `run` stores trajectories.
STORAGE_OPTIONS = ("save", "single_precision", "compress")
# The options that have a meaning only where one ensemble is stored, and those that have one only with an output file.
ENSEMBLE_OPTIONS = ("vary", "keep", "first_replicate", "totals", "resume", *STORAGE_OPTIONS)
OUTPUT_OPTIONS = ("output", "overwrite")
# The option of the commands that estimate the error of the step beside their own work.
STEP_CHECK = "step_check"
NOT_FOR_FORECASTS = ("vary", "first_replicate", "resume", *STORAGE_OPTIONS)
NOT_FOR_INFERENCE = ("vary", "keep", "first_replicate", "totals", "save_every", *STORAGE_OPTIONS)
