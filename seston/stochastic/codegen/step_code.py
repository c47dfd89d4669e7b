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
from seston.stochastic.codegen.phases import Phases
from seston.stochastic.codegen.pulse_code import triggers, write_pulses
from seston.stochastic.codegen.writer import EACH_VECTOR, Clock, Writer, row
from seston.stochastic.jit.sizes import BAD_CHANGE, STOPPED

# A kernel is called with one array of these, with where to save, and with how many lanes are in use.
# So `run_blocks` serves every kernel, and Python passes few arguments. The arrays come with their element's type.
ARRAYS = {
    **dict.fromkeys(("block", "clock", "work", "draws", "normal_above"), "float64"),
    **dict.fromkeys(("replicates", "keys", "generator"), "uint64"), "words": "uint32",
    **dict.fromkeys(("stoichiometry", "pulse_stoichiometry", "stop"), "int64"),
}  # fmt: skip
ROUTINES = ("draw", "draw_normals", "draw_binomials", "draw_factors", "sort_lanes", "cut_back", "judge_overdraws")
ARGUMENTS = (*ARRAYS, *ROUTINES, "boundaries", "random", "nan_on_failure")
KERNEL_SIGNATURE = ("int64*", "float64*", "int64")
CLOCK_SIGNATURE = ("float64*", "float64*", "int64")


@dataclass(frozen=True)
class KernelSource:
    kernel: str
    clock: str
    clock_rows: dict[tuple[str, ...], int]


def _begin(layout: Layout, *, noise: bool) -> tuple[Phases, Clock]:
    """Writes the lines that unpack a kernel's arguments."""
    clock = Clock()
    code = Writer(clock)
    for n, name in enumerate(ARGUMENTS):
        code.line(
            f"{name} = pointer(arguments[{n}], numpy.{ARRAYS[name]})" if name in ARRAYS else f"{name} = arguments[{n}]"
        )
    given: dict[Tree, Node] = {name: clock.input(name) for name in ("t", "day_of_year")}
    given |= {switch: clock.input("switch", str(n)) for n, switch in enumerate(layout.switches.places)}
    given |= {name: clock.input("series", name) for name, forcing in layout.model.forcing.items() if forcing.file}
    given |= {name: Node(f"double(constants[{n}])", shared=True) for n, name in enumerate(layout.shared_constants)}
    given |= {name: row(layout.rows["constant", name]) for name in layout.per_replicate_constants}
    return Phases(layout, code, given, noise=noise), clock


def _finish(code: Writer, clock: Clock) -> KernelSource:
    kernel = code.source("arguments, saved, lanes") + f"CLOCK_ROWS = {len(clock.rows)}\n"
    return KernelSource(kernel, clock.source(), dict(clock.rows))


def write_reading(layout: Layout, formula: Tree, *, noise: bool) -> KernelSource:
    """A kernel that saves one formula at one boundary, and changes nothing."""
    phases, clock = _begin(layout, noise=noise)
    phases.code.line("now = clock")
    with phases.code.under(EACH_VECTOR):
        phases.code.store({0: translate(formula, phases.names)}, "saved")
    return _finish(phases.code, clock)


def write_step(layout: Layout, *, events: bool, midpoint: bool = False) -> KernelSource:
    """With `events`, the exact method takes the sampler's place. Without `random` at run time, neither runs.

    With `midpoint`, the rates are those at the middle of the step, which makes it of second order.
    """
    phases, clock = _begin(layout, noise=True)
    model, code, time, length = layout.model, phases.code, clock.input("time"), clock.input("length")
    if events:
        code.line("nan_on_failure = 0")  # The choice would slow the loop of events.
    instant = f"{clock.scalar(length)} == 0"

    with code.under("for boundary in range(boundaries):"):
        with code.under("if is_raised(stop):"):
            code.line(f"return {STOPPED}")
        code.line("now = at(clock, boundary // BLOCK * CLOCK_ROWS, boundary % BLOCK)")
        code.line(f"step, part = int({clock.scalar(clock.input('step'))}), int({clock.scalar(clock.input('part'))})")
        _write_noise(phases, clock.input("since"))
        if model.pulses:
            timed = {name: clock.input("due", name) for name, pulse in model.pulses.items() if not pulse.when}
            due = "True" if triggers(phases) else clock.scalar(fold("max", timed.values()))
            with code.under(f"if {due}:"), code.under(EACH_VECTOR):
                write_pulses(phases, time, timed, Node("double(random)"))
        with code.under(f"if {clock.scalar(clock.input('save'))}:"):
            with code.under(EACH_VECTOR):
                code.store(dict(enumerate(phases.recorded())), "saved")
            code.line(f"saved = at(saved, {len(model.recorded)}, 0)")
        with code.under(EACH_VECTOR):
            phases.test_outcomes(time)
            write_latest(phases)
            phases.find_amounts(length, also=f" and not {instant}")
        with code.under(f"if {instant}:"):
            code.line("continue")
        if model.measures:
            # The exact method gathers them from event to event, and the second-order step at its middle.
            with code.under("if not random:" if events and layout.random else "if True:"), code.under(EACH_VECTOR):
                write_peaks(phases, time)
                write_sums(phases, Literal(0.0) if midpoint else length)
        if midpoint:
            with code.under(EACH_VECTOR):
                write_midpoint(phases, {name: clock.input("middle", name) for name in ("t", "day_of_year")}, length)
        _write_white_noise(phases, length)
        if layout.random and not events:
            _write_spared_lanes(phases)
        if layout.random:
            with code.under("if random:"):
                _write_draws(phases, time, length, events)
        if layout.processes:
            # Events have moved their states already.
            needed = "not random" if events and layout.random == layout.processes else "True"
            with code.under(f"if {needed}:"), code.under(EACH_VECTOR):
                phases.move(layout.processes, BAD_CHANGE, layout.cuts, "stoichiometry", (time, length), net=midpoint)
                if events:  # A deterministic run counts the events that a random one would have.
                    tally = fold("+", (row(index) for index in (layout.events, *(m.amount for m in layout.random))))
                    code.store({layout.events: tally})
    return _finish(code, clock)


def _write_noise(phases: Phases, since: Node) -> None:
    """The exact transition of an Ornstein-Uhlenbeck process with variance 1, over any length of time."""
    code, normal = phases.code, phases.rows["normal",]
    for name, noise in phases.model.noisy.items():
        key = phases.layout.key("noise", name)
        with code.under("if draw_normals:"):
            code.line(f"invoke(draw_normals, (at(block, {normal}, 0), replicates, lanes, {key}, step, part))")
        memory = since / -phases.formula(noise.correlation_time)
        kept, fresh = apply("exp", memory), apply("sqrt", -apply("expm1", memory * 2.0))
        with code.under(EACH_VECTOR):
            code.store({phases.rows["noise", name]: phases.held("noise", name) * kept + row(normal) * fresh})


def _write_white_noise(phases: Phases, length: Node) -> None:
    """Multiplies amounts by gamma factors. Those of two half steps average to that of a whole one."""
    code, layout = phases.code, phases.layout
    for mover in (mover for mover in layout.processes if mover.name in phases.model.noisy_rates):
        factor, sd = phases.rows["factor", mover.name], phases.formula(phases.model.noisy_rates[mover.name])
        with code.under(EACH_VECTOR):
            code.store({factor: where(Node("double(draw_factors)"), sd * sd / length, 1.0)})
        with code.under("if draw_factors:"):
            key = layout.key("white noise", mover.name)
            code.line(f"invoke(draw_factors, (at(block, {factor}, 0), replicates, lanes, {key}, step, part))")
        with code.under(EACH_VECTOR):
            amounts = {mover.amount: row(mover.amount) * row(factor)}
            code.store(amounts | phases.means(amounts))
        phases.rates[mover] *= row(factor)  # The exact method works out its rates again after each event.


def _write_spared_lanes(phases: Phases) -> None:
    """In a lenient run, a lane that has failed goes on, and the sampler must not see its means."""
    with phases.code.under("if nan_on_failure and random:"), phases.code.under(EACH_VECTOR):
        failed = row(phases.layout.failed)
        with phases.code.under(f"if {phases.code.any(failed)}:"):
            phases.code.store({m.amount: where(failed, 0.0, row(m.amount)) for m in phases.layout.random})


def _write_draws(phases: Phases, time: Node, length: Node, events: bool) -> None:
    code, layout = phases.code, phases.layout
    if events:
        write_events(phases, time, length)
    else:
        first_key = layout.streams.index(("process", layout.random[0].name))
        tables = f"at(block, {layout.amounts.start}, 0), work, words, replicates, at(keys, 0, {first_key})"
        code.line(f"invoke(draw, ({tables}, {len(layout.random)}, lanes, step, part, normal_above[0]))")
