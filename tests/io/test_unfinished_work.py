"""No command destroys the checkpoint of other work, unless it is asked to and then succeeds."""

import shutil
from pathlib import Path

import pytest
import typer
from support import assert_same_data, cli, model_file, slow, write

import seston
from seston.cli.app import app
from seston.ensembles.scheduling.result_writer import ResultWriter
from seston.io.results.destination import Destination
from seston.io.results.output import FileOutput

pytestmark = pytest.mark.filterwarnings("ignore::seston.SestonWarning")

DECAY = """
    parameters.k = 0.1
    pools.x = 10
    processes.loss = { rate = "k * x", change = { x = -1 } }
    observations.x = "normal(x, 0.5)"
"""
SAMPLES = "day,x\n" + "".join(f"{day},{10 * 0.9**day + 0.1 * (-1) ** day}\n" for day in range(11))
RUN = {"seed": 1, "replicates": 300, "draw": {"k": "uniform(0, 0.2)"}}
# The name suits a plot too.
OUT = "out.png"
FOLDER = Path("out.png.partial")

# Each command that writes a file, up to the flag that names it.
WRITERS = {
    "run": "model.toml -o",
    "compare": "model.toml --replicates 10 -o",
    "merge": "part.nc -o",
    "summary": "part.nc --csv",
    "report": "part.nc -o",
    "export": "part.nc -o",
    "fit": "model.toml --data data.csv --fit k=0:1 -o",
    "infer": "model.toml --data data.csv --fit k=0:1 --seed 1 -o",
    "discover": "data.csv --terms x -o",
    "forecast": "model.toml --data data.csv --horizon 2 -o",
    "hindcast": "model.toml --data data.csv --since 5 --leads 1 -o",
}
PLOTTERS = {
    **{name: WRITERS[name].removesuffix("-o") for name in ("fit", "infer", "discover", "hindcast")},
    "limit": "model.toml --outcome low --risk 10% --range k=0:1",
    "rare": "model.toml --outcome low",
    "sensitivity": "model.toml --response final(x) --factors k",
}


@pytest.fixture(autouse=True)
def checkpoint(_in_an_empty_folder, monkeypatch):
    """Leaves a run unfinished after its first task, and gives the bytes of its files."""
    take = ResultWriter.take

    def take_and_stop(writer, result):
        take(writer, result)
        raise KeyboardInterrupt

    write("data.csv", SAMPLES)
    seston.run(model_file(DECAY), output="part.nc", **RUN).close()
    with monkeypatch.context() as stopping, pytest.raises(KeyboardInterrupt):
        stopping.setattr(ResultWriter, "take", take_and_stop)
        seston.run("model.toml", output=OUT, **RUN)
    return saved_work()


def saved_work():
    return {path.name: path.read_bytes() for path in FOLDER.iterdir() if path.name != "lock"}


def commands_with(*flags):
    commands = typer.main.get_command(app).commands
    return {name for name in commands if any(set(flags) & set(flag.opts) for flag in commands[name].params)}


def refusal(command, *arguments, code=2):
    return " ".join(cli(command, *WRITERS[command].split(), OUT, *arguments, code=code).stderr.split())


def test_every_command_that_writes_is_tried():
    assert commands_with("--output", "--csv") == set(WRITERS)
    assert commands_with("--plot") == set(PLOTTERS)


@pytest.mark.parametrize("command", [slow(name) if name in ("compare", "report") else name for name in WRITERS])
def test_a_checkpoint_goes_only_with_overwrite_and_only_on_success(command, checkpoint, monkeypatch):
    def fail(_):
        raise seston.SimulationError("It went wrong at the very end.")

    message = refusal(command)
    assert "an unfinished run is in out.png.partial" in message and "--overwrite" in message
    assert ("--resume" in message) == (command in ("run", "compare"))
    assert saved_work() == checkpoint

    with monkeypatch.context() as failing:
        failing.setattr(FileOutput, "publish", fail)
        assert "at the very end" in refusal(command, "--overwrite", code=1)
    assert saved_work() == checkpoint and not Path(OUT).exists()

    cli(command, *WRITERS[command].split(), OUT, "--overwrite")
    assert Path(OUT).exists() and not FOLDER.exists()


@pytest.mark.parametrize("command", PLOTTERS)
def test_a_plot_does_not_take_the_name_of_unfinished_work(command, checkpoint):
    assert "an unfinished run" in cli(command, *PLOTTERS[command].split(), "--plot", OUT, code=2).stderr
    assert saved_work() == checkpoint and not Path(OUT).exists()


@pytest.mark.parametrize("more", [[], ["--overwrite"]])
def test_only_its_own_kind_of_command_resumes_work(more, checkpoint, monkeypatch):
    def stop(_):
        raise KeyboardInterrupt

    assert "an unfinished run is in out.png.partial, and only its own" in refusal("infer", "--resume", *more)
    assert saved_work() == checkpoint

    with monkeypatch.context() as stopping:
        stopping.setattr(FileOutput, "publish", stop)
        refusal("infer", "--overwrite", code=130)
    inference = saved_work()
    assert set(inference) == {"checkpoint", "draft"}
    for command in ("run", "compare"):
        assert "an unfinished inference is in out.png.partial, and only its own" in refusal(command, "--resume", *more)
        assert "--resume" not in refusal(command)
    assert saved_work() == inference


def test_resumed_work_that_is_refused_late_keeps_its_checkpoint(checkpoint, monkeypatch):
    def refuse(*_):
        raise seston.InputError("A worker has no compiler.")

    with monkeypatch.context() as refusing, pytest.raises(seston.InputError, match="no compiler"):
        refusing.setattr(FileOutput, "append", refuse)
        seston.run("model.toml", output=OUT, resume=True, **RUN)
    assert Destination(OUT).unfinished
    assert_same_data(seston.run("model.toml", output=OUT, resume=True, **RUN), seston.run("model.toml", **RUN))


def test_a_checkpoint_outlives_a_kill_of_the_work_that_was_to_replace_it(checkpoint):
    with Destination(OUT) as destination:
        destination.set_aside()
        destination.draft.write_text("Half of another file")
        shutil.copytree(FOLDER, "killed.nc.partial", ignore=shutil.ignore_patterns("lock"))
    with pytest.raises(seston.InputError, match="an unfinished run"):
        shutil.copytree("killed.nc.partial", "other.nc.partial")
        seston.export("part.nc", "other.nc")
    resumed = seston.run("model.toml", output="killed.nc", resume=True, **RUN | {"seed": None})
    assert_same_data(resumed, seston.run("model.toml", **RUN))
