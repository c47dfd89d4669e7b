"""The life of an output: it is locked, refused or accepted, created or resumed, and published.

Every command that writes a file does so through `open_output`, so all of them refuse the same things in one order.
"""

import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import IO, Literal

from seston.errors import InputError, ResumableError, SestonError, warn
from seston.io.paths import FilePath
from seston.io.results.checkpoints import Checkpoint, Checkpointer, State, read_checkpoint, read_checkpoint_settings
from seston.io.results.destination import Destination
from seston.io.results.packing import write_compressed
from seston.io.results.reading import Result, open_result, result_in, result_of
from seston.io.results.settings import Settings, differences
from seston.io.results.store import Addition, FileStore, MemoryStore, Schema, Store, WriteError, writing
from seston.messages import option

logger = logging.getLogger("seston")

_OVERWRITE = option("overwrite", True)
_RESUME = option("resume", True)
_ANOTHER_DISK = "Choose another disk."


@dataclass(frozen=True)
class Resumable:
    """Work that saves checkpoints, and whose command has the option to resume."""

    # A finished run is known again by the settings in its result. The output of an inference has none.
    kind: Literal["run", "inference"]
    settings: Settings
    # Whether the user asks to go on with earlier work.
    resume: bool


class Output(ABC):
    """The place for what a command makes: a file, or memory if the user names no file."""

    # The file's final path, or None for memory.
    path: Path | None = None
    # The checkpoint to go on from.
    checkpoint: Checkpoint | None = None
    # Whether the user asks to resume a run that is finished already. Nothing is then left to do.
    is_finished = False

    @abstractmethod
    def open_store(self, schema: Schema, remedy: str = _ANOTHER_DISK, *, compress: bool = False) -> Store:
        """Gives the store of the result, which is new unless the work is resumed.

        `remedy` is the advice if the disk lacks space. With `compress`, a file is compressed at the end.
        """

    @abstractmethod
    def result(self) -> Result:
        """Gives what the store holds now, for reading."""

    @abstractmethod
    def append(self, addition: Addition) -> None:
        """Adds variables and attributes to the store."""

    @abstractmethod
    def start_checkpoints(self, state: Callable[[], State | None], window: int = 0) -> Callable[[], None]:
        """Gives a function to call on any progress, which saves a checkpoint of `state()` when one is due.

        From now on a checkpoint is also saved if the work is stopped, and it is dropped after a fault that would recur.
        `state` may give None while there is nothing to save.
        """

    @abstractmethod
    def publish(self) -> MemoryStore | Path:
        """Ends the work, and gives the finished result. A file gets its final name only now."""

    @abstractmethod
    def publish_bytes(self, content: bytes) -> None:
        """Ends work whose output is not a store, but these bytes. Without a file they are dropped."""


class MemoryOutput(Output):
    """An output that is not written to a file. It has no checkpoints."""

    _store: MemoryStore

    def open_store(self, schema: Schema, remedy: str = _ANOTHER_DISK, *, compress: bool = False) -> MemoryStore:
        self._store = MemoryStore(schema)
        return self._store

    def result(self) -> Result:
        return result_of(self._store)

    def append(self, addition: Addition) -> None:
        self._store.append(addition)

    def start_checkpoints(self, state: Callable[[], State | None], window: int = 0) -> Callable[[], None]:
        return lambda: None

    def publish(self) -> MemoryStore:
        return self._store

    def publish_bytes(self, content: bytes) -> None:
        pass


class FileOutput(Output):
    """An output that grows as a draft beside its final path, under a lock. `open_file_output` makes it."""

    path: Path

    def __init__(self, destination: Destination, resumable: Resumable | None) -> None:
        self.path = destination.path
        self._destination = destination
        self._name = destination.name
        self._resumable = resumable
        self._store: FileStore | None = None
        self._checkpointer: Checkpointer | None = None
        self._has_begun = False
        self._names_to_compress: Sequence[str] = ()

    def admit(self, overwrite: bool, inputs: Iterable[object]) -> None:
        """Applies every refusal, and finds any earlier work to go on from."""
        self._refuse_inputs(inputs)
        if self._resumable is not None and self._resumable.resume:
            self._find_earlier_work(self._resumable, overwrite)
        elif not overwrite:
            self._refuse_to_replace()

    def _refuse_inputs(self, inputs: Iterable[object]) -> None:
        """Refuses to replace a file that the output is made from, even if the user asks to overwrite."""
        if self.path.exists() and any(self.path.samefile(path) for path in _existing_files(inputs)):
            raise InputError(f"{self._name}: the output is made from this file. Choose another name.")

    def _refuse_to_replace(self) -> None:
        """Refuses to replace a file, or the checkpoint of any unfinished work."""
        if self.path.exists():
            raise InputError(f"{self._name}: exists already. Add {_OVERWRITE} to replace it, or choose another output.")
        if not self._destination.unfinished:
            return
        kind = _kind_of_work(self._destination.checkpoint)
        remedy = f"Add {_OVERWRITE} to discard it, or choose another output."
        if self._resumable is not None and self._resumable.kind == kind:
            remedy = f"Add {_RESUME} to go on with it, or {_OVERWRITE} to start again."
        raise InputError(f"{self._name}: an unfinished {kind} is in {self._destination.folder.name}. {remedy}")

    def _find_earlier_work(self, work: Resumable, overwrite: bool) -> None:
        """Takes up a checkpoint or a finished run, and refuses one that belongs to other work."""
        if self._destination.unfinished:
            checkpoint = read_checkpoint(self._destination.checkpoint)
            kind = _kind_of_work(self._destination.checkpoint)
            if kind != work.kind:
                raise InputError(
                    f"{self._name}: an unfinished {kind} is in {self._destination.folder.name}, and only its own "
                    f"command can resume it. Choose another output, or discard it with {_OVERWRITE} and no "
                    f"{option('resume')}."
                )
            self._refuse_other_settings(work.settings, checkpoint.settings, "checkpoint")
            self.checkpoint = checkpoint
            logger.info(f"Resuming {self._name}.")
        elif self.path.exists():
            try:
                self._require_finished_run(work)
            except InputError:
                if not overwrite:
                    raise
            else:
                self.is_finished = True
                logger.info(f"{self._name} is finished already.")

    def _require_finished_run(self, work: Resumable) -> None:
        if work.kind == "inference":
            raise InputError(f"{self._name}: is finished already. Add {_OVERWRITE} to infer it again.")
        with open_result(self.path) as result:
            self._refuse_other_settings(work.settings, result.settings, "finished run")

    def _refuse_other_settings(self, ours: Settings, theirs: Settings, earlier_work: str) -> None:
        changed = differences(ours, theirs)
        if changed:
            raise InputError(
                f"{self._name}: cannot be resumed, since the {earlier_work} differs in {changed}. "
                f"Repeat its command, or start again with {_OVERWRITE} and no {option('resume')}."
            )

    def _begin(self) -> None:
        """Sets aside earlier work that is not resumed, before the first write."""
        if self.checkpoint is None and not self._has_begun:
            self._destination.set_aside()
        self._has_begun = True

    def open_store(self, schema: Schema, remedy: str = _ANOTHER_DISK, *, compress: bool = False) -> FileStore:
        if compress:
            self._names_to_compress = schema.contents.saved
        if self.checkpoint is None:
            copies = 2 if compress else 1
            self._destination.require_space(copies * schema.bytes, remedy)
            self._begin()
            FileStore.create(self._destination.draft, schema)
        self._store = FileStore(self._destination.draft)
        return self._store

    def result(self) -> Result:
        assert self._store is not None
        return result_in(self._store.file, self._name)

    def append(self, addition: Addition) -> None:
        assert self._store is not None
        if not addition.variables and self._store.has_attributes(addition.attributes):
            return
        if self._checkpointer is None:
            self._store.append(addition)
            return
        # A kill while metadata is written could damage the file, so no checkpoint may rely on it meanwhile.
        self._checkpointer.wait()
        self._destination.drop_checkpoint()
        self._store.append(addition)
        self._checkpointer.save()

    def start_checkpoints(self, state: Callable[[], State | None], window: int = 0) -> Callable[[], None]:
        assert self._resumable is not None
        settings = self._resumable.settings

        def current() -> Checkpoint | None:
            now = state()
            return None if now is None else Checkpoint(settings, window, now)

        self._begin()
        self._checkpointer = Checkpointer(self._destination.checkpoint, current, self._sync)
        return self._checkpointer.save_if_due

    def _sync(self) -> None:
        """Puts the draft on the disk. A checkpoint counts only beside a draft, so work without a store gets one too."""
        self._destination.require_lock()
        if self._store is not None:
            self._store.sync()
        else:
            with writing(self.path):
                self._destination.draft.touch()

    @contextmanager
    def open_text(self, encoding: str) -> Iterator[IO[str]]:
        """Opens the draft of a text that is too long to hold in memory. `publish` then gives it its name."""
        self._begin()
        with writing(self.path), self._destination.draft.open("w", encoding=encoding, newline="") as file:
            yield file

    def publish_bytes(self, content: bytes) -> None:
        self._begin()
        with writing(self.path):
            self._destination.draft.write_bytes(content)
        self.publish()

    def publish(self) -> Path:
        if self._checkpointer is None:
            self._sync()
        else:
            # Compressing takes long, and another program may hold the earlier result. Neither may lose the work.
            self._checkpointer.save()
        self.close()
        finished = self._compressed() if self._names_to_compress else self._destination.draft
        self._destination.publish(finished)
        return self.path

    def _compressed(self) -> Path:
        """Gives a compressed copy of the draft, or else the draft itself: the work is worth more than the space."""
        try:
            write_compressed(self._destination.draft, self._destination.compressed, self._names_to_compress)
        except WriteError as error:
            warn(f"{self._name} is complete, but it is not compressed. {error.failure}.")
            return self._destination.draft
        return self._destination.compressed

    def keep_or_drop_checkpoint(self, error: BaseException) -> None:
        """Saves a checkpoint of work that was stopped, or drops the last one if the same fault would recur."""
        if self._checkpointer is None:
            return
        self._checkpointer.close()
        if isinstance(error, WriteError):
            return  # The file may lack some data, so the last checkpoint stands as it is.
        if isinstance(error, KeyboardInterrupt | SystemExit | ResumableError):
            with suppress(SestonError):
                self._checkpointer.save()
        elif isinstance(error, InputError) and self.checkpoint is not None:
            return  # The user can mend what was refused, and then resume again.
        elif isinstance(error, SestonError):
            self._destination.discard()

    def close(self) -> None:
        """Ends the checkpoints, and closes the store."""
        if self._checkpointer is not None:
            self._checkpointer.close()
            self._checkpointer = None
        if self._store is not None:
            self._store.close()


@contextmanager
def open_output(
    path: FilePath | None, *, overwrite: bool, inputs: Iterable[object], resumable: Resumable | None = None
) -> Iterator[Output]:
    """Opens a file as `open_file_output` does, or gives an output in memory if there is no path."""
    if path is None:
        yield MemoryOutput()
    else:
        with open_file_output(path, overwrite=overwrite, inputs=inputs, resumable=resumable) as output:
            yield output


@contextmanager
def open_file_output(
    path: FilePath, *, overwrite: bool, inputs: Iterable[object], resumable: Resumable | None = None
) -> Iterator[FileOutput]:
    """Locks an output for the time of the work. Unless it is published meanwhile, any earlier file stays as it is.

    It refuses, in this order: a path that cannot be written, one that other work is writing, one of the `inputs`, an
    existing file, and unfinished work. Work that is resumed is refused instead if its settings have changed.
    `inputs` are paths and Datasets, and anything else among them is ignored.
    """
    try:
        with Destination(path) as destination:
            output = FileOutput(destination, resumable)
            output.admit(overwrite, inputs)
            try:
                yield output
            except BaseException as error:
                output.keep_or_drop_checkpoint(error)
                raise
            finally:
                output.close()
    except WriteError as error:
        if resumable is None:
            raise
        raise WriteError(error.failure, f"{error.advice} with {_RESUME}") from None


def earlier_settings(path: FilePath) -> Settings | None:
    """Gives the settings of the unfinished work or the finished run at this path, for what was chosen for it.

    It gives None if there is none to read. `open_output` then says what is wrong, if anything is.
    """
    destination = Destination(path)
    with suppress(InputError, OSError):
        if checkpoint := destination.checkpoint_to_resume:
            return read_checkpoint_settings(checkpoint)
        if destination.path.is_file():
            with open_result(destination.path) as result:
                return result.settings
    return None


def refuse_unfinished(path: FilePath) -> None:
    """Refuses the name of unfinished work, for a file that is written without `open_output`."""
    destination = Destination(path)
    if checkpoint := destination.checkpoint_to_resume:
        raise InputError(
            f"{destination.name}: an unfinished {_kind_of_work(checkpoint)} is in {destination.folder.name}. "
            "Choose another name."
        )


def _kind_of_work(checkpoint: Path) -> str:
    """Tells what kind of work has saved a checkpoint. One that cannot be read is taken for a run's."""
    with suppress(InputError):
        if read_checkpoint_settings(checkpoint).data is not None:
            return "inference"
    return "run"


def _existing_files(inputs: Iterable[object]) -> Iterator[str]:
    """Gives the paths among the inputs, and those of the files that Datasets were opened from."""
    for source in inputs:
        if hasattr(source, "data_vars"):
            source = getattr(source, "encoding", {}).get("source")
        if isinstance(source, str | PathLike):
            path = os.path.expanduser(source)
            if os.path.exists(path):
                yield path
