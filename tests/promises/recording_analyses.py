"""What a release promises of the commands that meet samples: their seeded numbers and the keys of their JSON.

To record a release, run this file with the Python that has it installed, after recording.py and with the same folder.
"""

import json
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from recording import key_paths
from typer.testing import CliRunner

from seston.cli.app import app

JAR = """
time_unit = "day"
step = 0.25
duration = 14
save_every = 1
parameters = { birth = 0.3, arrivals = 4 }
populations.zoo = 40
processes.birth = { rate = "birth * zoo + arrivals", change = { zoo = 1 }, noise = 0.3 }
processes.death = { rate = "0.4 * zoo", change = { zoo = -1 } }
outcomes.many = "zoo > 60"
observations.count = "poisson(0.5 * zoo)"
"""
# Some times lie within a step, one is repeated, and one sample is below a limit.
TIMES = (0, 1.6, 3, 3, 4.125, 5, 6, 7, 8, 9.3, 10, 11, 12, 13.5)
COUNTS = (22, 25, 17, 21, 30, 26, "<20", 24, 18, 15, 16, 23, 19, 27)
SAMPLES = "time (days),count\n" + "".join(f"{time},{count}\n" for time, count in zip(TIMES, COUNTS, strict=True))
# For each command: the keys whose numbers are promised.
COMMANDS = {
    "fit plain.toml --data zoo=jar.csv:count --fit birth=0.1:0.39 --fit arrivals=0:9 --log": (
        "parameters intervals sum_of_squares"
    ),
    "forecast jar.toml --data jar.csv --horizon 3 --seed 1 --replicates 300 -o a.nc": "log_likelihood least_ess",
    "forecast jar.toml --data jar.csv --horizon 3 --seed 1 --replicates 300 --update kalman -o b.nc": "log_likelihood",
    "hindcast jar.toml --data jar.csv --since 8 --leads 1,2.5 --seed 1 --replicates 300": "scores",
    "infer jar.toml --data jar.csv --fit birth=0.1:0.5 --seed 1 --iterations 8": "parameters intervals log_likelihood",
    "limit jar.toml --outcome many --risk 20% --range arrivals=0:8 --seed 1 --replicates 300": "",
    "run reservoir --duration 30 --seed 1 --replicates 2": "states",
    "export reservoir.nc": "",
}


def answers():
    """Runs the commands in the present folder, and gives the keys and the promised numbers of each."""
    Path("jar.toml").write_text(JAR)
    Path("plain.toml").write_text(JAR.partition("observations")[0])
    Path("jar.csv").write_text(SAMPLES)
    by_command = {}
    for command, promised in COMMANDS.items():
        done = CliRunner().invoke(app, [*command.split(), "--json"], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        answer = json.loads(done.stdout)
        by_command[command] = {
            "keys": sorted(key_paths(answer)),
            "values": {key: answer[key] for key in promised.split()},
        }
    return by_command


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute() / "analyses.json"
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        lines = ",\n".join(f"{json.dumps(command)}: {json.dumps(answer)}" for command, answer in answers().items())
    target.write_text(f"{{\n{lines}\n}}\n")
