"""Writes the kernel of the stepped methods, which takes a block of replicates over a run of boundaries.

A boundary is the instant between two steps. At each, in order: noise moves on; outcomes are tested; pulses
fire; the state is saved; and the step that starts there is taken. Where a switch has another value just after
an instant than at it, the boundary stands more than once, and only the last has a step.
"""

from dataclasses import dataclass

from seston.model.expressions.trees import Tree
from seston.stochastic.codegen.event_code import write_events
from seston.stochastic.codegen.graph import Literal, Node, apply, fold, translate, where
from seston.stochastic.codegen.layout import Layout
from seston.stochastic.codegen.measure_code import write_latest, write_peaks, write_sums
from seston.stochastic.codegen.midpoint_code import write_midpoint
from seston.stochastic.codegen.outcome_code import write_outcome_tests
from seston.stochastic.codegen.pulse_code import triggers, write_pulses
from seston.stochastic.codegen.reaction_code import write_amounts, write_process_moves
from seston.stochastic.codegen.step_writer import StepWriter
from seston.stochastic.codegen.white_noise_code import WhiteNoise
from seston.stochastic.codegen.writer import EACH_VECTOR, Clock, Writer, row
from seston.stochastic.jit.sizes import STOPPED

# A kernel is called with one array of ARGUMENTS, with where to save, and with how many lanes are in use.
# So `run_blocks` serves every kernel, and Python passes few arguments. The arrays come with their element's type.
ARRAYS = {
    "block": "float64",
    "clock": "float64",
    "work": "float64",
    "draws": "float64",
    "normal_above": "float64",
    "replicates": "uint64",
    "keys": "uint64",
    "generator": "uint64",
    "words": "uint32",
    "stoichiometry": "int64",
    "pulse_stoichiometry": "int64",
    "stop": "int64",
}
ROUTINES = ("draw", "draw_normals", "draw_binomials", "draw_factors", "sort_lanes", "cut_back", "judge_overdraws")
ARGUMENTS = (*ARRAYS, *ROUTINES, "boundaries", "random", "nan_on_failure")
KERNEL_SIGNATURE = ("int64*", "float64*", "int64")
CLOCK_SIGNATURE = ("float64*", "float64*", "int64")


@dataclass(frozen=True)
class KernelSource:
    """The source of a kernel and of its clock routine, and the rows of the table that the clock routine fills."""

    kernel: str
    clock: str
    clock_rows: dict[tuple[str, ...], int]


def write_reading(layout: Layout, formula: Tree, *, noise: bool) -> KernelSource:
    """Writes a kernel that saves one formula at one boundary, and changes nothing."""
    writer, clock = _begin(layout, noise=noise)
    writer.code.line("now = clock")
    with writer.code.under(EACH_VECTOR):
        writer.code.store({0: translate(formula, writer.names)}, "saved")
    return _finish(writer.code, clock)


def write_step(layout: Layout, *, events: bool, midpoint: bool = False) -> KernelSource:
    """Writes the kernel that takes steps.

    With `events`, the exact method takes the sampler's place. Without `random` at run time, neither runs.
    With `midpoint`, the rates are those at the middle of the step, which makes it of second order.
    """
    # Without a random process there are no events, and all stepped methods share one kernel.
    events = events and bool(layout.random)
    writer, clock = _begin(layout, noise=True)
    code = writer.code
    time = clock.input("time")
    length = clock.input("length")
    if events:
        code.line("nan_on_failure = 0")  # The choice would slow the loop of events.
    no_step = f"{clock.scalar(length)} == 0"

    with code.under("for boundary in range(boundaries):"):
        _write_arrival(code, clock)
        _write_forcing_noise(writer, clock.input("since"))
        _write_due_pulses(writer, clock, time)
        _write_save(writer, clock)
        with code.under(EACH_VECTOR):
            write_outcome_tests(writer, time)
            write_latest(writer)
            write_amounts(writer, length, unless=no_step)
        with code.under(f"if {no_step}:"):
            _write_peaks_of_instant(writer, time)
            code.line("continue")
        _write_measures(writer, time, length, events=events, midpoint=midpoint)
        times: dict[Tree, Node] = {name: clock.input("middle", name) for name in ("t", "day_of_year") if midpoint}
        white_noise = WhiteNoise(writer, length, events=events)
        white_noise.write_factors()
        with white_noise.beside_bursts(times):
            if midpoint:
                with code.under(EACH_VECTOR):
                    write_midpoint(writer, times, length, white_noise.shares)
            white_noise.apply_factors()
            _write_draws(writer, time, length, events=events)
            _write_moves(writer, time, length, events=events, midpoint=midpoint)
    return _finish(code, clock)


def _begin(layout: Layout, *, noise: bool) -> tuple[StepWriter, Clock]:
    """Writes the lines that unpack a kernel's arguments, and says where the model's inputs come from."""
    clock = Clock()
    code = Writer(clock)
    code.unpack_arguments(ARGUMENTS, ARRAYS)
    given: dict[Tree, Node] = {name: clock.input(name) for name in ("t", "day_of_year")}
    given |= {switch: clock.input("switch", str(n)) for n, switch in enumerate(layout.switches.places)}
    given |= {name: clock.input("series", name) for name, forcing in layout.model.forcing.items() if forcing.file}
    given |= {name: Node(f"double(constants[{n}])", shared=True) for n, name in enumerate(layout.shared_constants)}
    given |= {name: row(layout.rows["constant", name]) for name in layout.per_replicate_constants}
    return StepWriter(layout, code, given, noise=noise), clock


def _finish(code: Writer, clock: Clock) -> KernelSource:
    kernel = code.source("arguments, saved, lanes") + f"CLOCK_ROWS = {len(clock.rows)}\n"
    return KernelSource(kernel, clock.source(), dict(clock.rows))


def _write_arrival(code: Writer, clock: Clock) -> None:
    """Writes code that finds the boundary's column in the clock's table, unless the work has been called off."""
    with code.under("if is_raised(stop):"):
        code.line(f"return {STOPPED}")
    code.line("now = at(clock, boundary // BLOCK * CLOCK_ROWS, boundary % BLOCK)")
    step = clock.scalar(clock.input("step"))
    part = clock.scalar(clock.input("part"))
    code.line(f"step, part = int({step}), int({part})")


def _write_forcing_noise(writer: StepWriter, since: Node) -> None:
    """Writes the exact transition of an Ornstein-Uhlenbeck process with variance 1, over any length of time."""
    code = writer.code
    normals = writer.rows["normal",]
    for name, noise in writer.model.noisy.items():
        key = writer.layout.key("noise", name)
        with code.under("if draw_normals:"):
            code.line(f"invoke(draw_normals, (at(block, {normals}, 0), replicates, lanes, {key}, step, part))")
        log_correlation = since / -writer.formula(noise.correlation_time)
        correlation = apply("exp", log_correlation)
        innovation_sd = apply("sqrt", -apply("expm1", log_correlation * 2.0))
        moved = writer.held("noise", name) * correlation + row(normals) * innovation_sd
        with code.under(EACH_VECTOR):
            code.store({writer.rows["noise", name]: moved})


def _write_due_pulses(writer: StepWriter, clock: Clock, time: Node) -> None:
    """Writes code that fires pulses. If none has a trigger, it runs only where one is due."""
    if not writer.model.pulses:
        return
    timed = {name: clock.input("due", name) for name, pulse in writer.model.pulses.items() if not pulse.when}
    due = "True" if triggers(writer) else clock.scalar(fold("max", timed.values()))
    with writer.code.under(f"if {due}:"), writer.code.under(EACH_VECTOR):
        write_pulses(writer, time, timed, Node("double(random)"))


def _write_save(writer: StepWriter, clock: Clock) -> None:
    code = writer.code
    with code.under(f"if {clock.scalar(clock.input('save'))}:"):
        with code.under(EACH_VECTOR):
            code.store(dict(enumerate(writer.recorded())), "saved")
        code.line(f"saved = at(saved, {len(writer.model.recorded)}, 0)")


def _write_peaks_of_instant(writer: StepWriter, time: Node) -> None:
    """Writes code that counts an instant at which a switch has a value of its own, as `t <= 5` has at 5.

    Such a boundary has no step. Nor has the last one of a span, but the window decides whether that counts.
    """
    has_peaks = any(measure.is_peak for measure in writer.model.measures.values())
    if has_peaks and writer.layout.switches.acting:
        with writer.code.under("if boundary + 1 < boundaries:"), writer.code.under(EACH_VECTOR):
            write_peaks(writer, time)


def _write_measures(writer: StepWriter, time: Node, length: Node, *, events: bool, midpoint: bool) -> None:
    """Writes code that gathers the measures at the step's start.

    The exact method gathers them from event to event instead, and the second-order step takes its sums at its middle.
    """
    if not writer.model.measures:
        return
    needed = "not random" if events else "True"
    with writer.code.under(f"if {needed}:"), writer.code.under(EACH_VECTOR):
        write_peaks(writer, time)
        write_sums(writer, Literal(0.0) if midpoint else length)


def _write_draws(writer: StepWriter, time: Node, length: Node, *, events: bool) -> None:
    """Writes code that, in a random run, takes the step's events or replaces the means by counts."""
    code = writer.code
    layout = writer.layout
    if not layout.random:
        return
    if events:
        with code.under("if random:"):
            write_events(writer, time, length)
        return
    # A lane that has failed goes on, and the sampler must not see its means.
    with code.under("if nan_on_failure and random:"), code.under(EACH_VECTOR):
        failed = row(layout.failed)
        with code.under(f"if {code.any(failed)}:"):
            code.store({process.amount: where(failed, 0.0, row(process.amount)) for process in layout.random})
    with code.under("if random:"):
        first_key = layout.streams.index(("process", layout.random[0].name))
        tables = f"at(block, {layout.amounts.start}, 0), work, words, replicates, at(keys, 0, {first_key})"
        code.line(f"invoke(draw, ({tables}, {len(layout.random)}, lanes, step, part, normal_above[0]))")


def _write_moves(writer: StepWriter, time: Node, length: Node, *, events: bool, midpoint: bool) -> None:
    """Writes code that applies the processes' amounts. Events have moved their states already."""
    layout = writer.layout
    if not layout.processes:
        return
    needed = "not random" if events and layout.random == layout.processes else "True"
    with writer.code.under(f"if {needed}:"), writer.code.under(EACH_VECTOR):
        write_process_moves(writer, time, length, net=midpoint)
        if events:  # A deterministic run counts the events that a random one would have.
            expected_events = [row(process.amount) for process in layout.random]
            writer.code.store({layout.events: fold("+", [row(layout.events), *expected_events])})
