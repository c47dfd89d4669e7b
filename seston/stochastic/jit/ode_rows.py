"""What the ode solver, a model's routine and Python agree on."""

# What a model's routine is asked to do, at the time and the states that its block holds.
DERIVE, WATCH, PACE, SAVE, SETTLE, GATHER = range(6)

# The first rows of a block, after those that replicates carry. T is the time as formulas see it, and TIME the real one.
EXCHANGED = ("t", "time", "ahead", "sign", "reach", "weight")
T, TIME, AHEAD, SIGN, REACH, WEIGHT = range(len(EXCHANGED))

# The solver's settings, as one array of integers. The last ones are the first rows of some runs of rows in the block,
# and then a bit for each measure that is a peak.
SETTINGS = (
    *("model", "arguments", "stop", "stops", "saves", "given_steps", "paced", "watched"),
    *("states", "randoms", "inputs", "quantities", "measures"),
    *(
        "exchanged",
        "first_slope",
        "first_empty",
        "first_amount",
        "first_input",
        "first_saved",
        "first_gathered_at",
        "peaks",
    ),
)
(
    MODEL, ARGUMENTS, STOP, STOPS, SAVES, GIVEN_STEPS, PACED, WATCHED,
    STATES, RANDOMS, INPUTS, QUANTITIES, MEASURES,
    FIRST_EXCHANGED, FIRST_SLOPE, FIRST_EMPTY, FIRST_AMOUNT, FIRST_INPUT, FIRST_SAVED, FIRST_GATHERED_AT, PEAKS,
) = range(len(SETTINGS))  # fmt: skip

# A row of the table of stops begins with these, and goes on with the inputs of the block.
STOP_TIME, STOP_END, STOP_EARLIEST, STOP_LATEST, STOP_HEADER = range(5)

# The solver's own rows, which hold one number for each lane.
(
    NOW, PROPOSED, TAKEN, NEXT_SAVE, LAST_SIGN, STATUS, FRESH, ATTEMPTS, STIFF_STEPS, CHECKED_AT, CRAWLING, POSITION,
    LANE_ROWS,
) = range(13)  # fmt: skip
# Then come these, each with a row for every state. Seven stages follow SLOPES, and four terms follow TERMS.
VALUES, ENDS, BEFORE_LAST, LARGEST, FLOORS, BOUNDED, TERMS = range(7)
SLOPES = TERMS + 4
STATE_GROUPS = SLOPES + 7

# A lane's status.
GOING, STIFF, STUCK = range(3)
# What the solver returns, beside a kernel's reasons, when it waits for a step from outside.
NEEDS_STEP = -1

TOLERANCE = 1e-8
