"""The codes, settings and rows on which the ode solver, a model's routine and Python agree."""

# What a model's routine can be asked to do, at the time and the states that its block holds.
DERIVE = 0  # Find the slopes.
WATCH = 1  # Find SIGN.
LIMIT_STEP = 2  # Find REACH.
SAVE = 3  # Find the recorded quantities.
APPLY_EVENTS = 4  # Test outcomes and fire pulses.
GATHER = 5  # Add to the measures.
WATCH_RATES = 6  # Find SIGN, of the rates alone.

# The rows of the block through which the solver and the model's routine exchange single values.
T = 0  # The time as formulas see it.
TIME = 1  # The real time.
AHEAD = 2  # How far apart the instants are at which LIMIT_STEP looks.
SIGN = 3  # A number that changes whenever one of the model's comparisons does.
REACH = 4  # The longest step that passes over nothing in a formula of time.
WEIGHT = 5  # The length of time for which GATHER counts the present values.
EXCHANGED_ROWS = 6

# The places in the solver's array of settings, which are all integers. The first three are addresses.
MODEL = 0  # The model's routine.
ARGUMENTS = 1  # What that routine is given beside its block.
STOP_FLAG = 2  # Another thread raises it to call the work off.
GIVEN_STEPS = 3  # Whether Python supplies the steps.
LIMITS_STEP = 4  # Whether LIMIT_STEP has anything to look at.
WATCHED = 5  # Whether comparisons are also looked at in the middle of a step.
PEAKS = 6  # A bit for each measure that is a peak.
HAS_THRESHOLDS = 7  # Whether any rate jumps with the states.
CAN_SLIDE = 8  # Whether the model's routine slides along such a threshold. If not, a lane stops there as SLIDING.
# How many there are of each.
STOPS, STATES, RANDOM_PROCESSES, INPUTS, QUANTITIES, MEASURES = range(9, 15)
# Where some runs of rows begin in the block.
FIRST_EXCHANGED, FIRST_SLOPE, FIRST_EMPTY, FIRST_AMOUNT, FIRST_INPUT, FIRST_SAVED, FIRST_GATHERED_AT = range(15, 22)
SETTINGS = 22

# A row of the table of stops begins with these columns, and goes on with the inputs of the block.
STOP_TIME = 0
STOP_END = 1  # When the next stop is.
STOP_EARLIEST = 2  # Until then, formulas see no time before this one,
STOP_LATEST = 3  # and none after this one.
STOP_HEADER = 4

# The places in the array that says how far the solver has come.
PRESENT_STOP = 0
ENTERED = 1  # Whether all that happens at that stop has happened.

# The first rows of the solver's table, which hold one number for each lane.
NOW = 0
PROPOSED = 1  # The length of step that the error allows.
TAKEN = 2  # The length of the present step.
NEXT_SAVE = 3  # The time of the next save.
LAST_SIGN = 4
STATUS = 5
FRESH = 6  # Whether the states have jumped, so that their slopes are not known.
ATTEMPTS = 7  # Since progress was last judged.
STIFF_STEPS = 8  # How many of those were at the edge of stability.
CHECKED_AT = 9  # When progress was last judged.
CRAWLING = 10  # How many times in a row it was hopeless.
SAVES_DONE = 11
UNPROBED = 12  # The attempts since it was last probed for sliding.
LONGEST = 13  # The longest step that stops short of where it will slide.
NEAR_PROBES = 14  # How many probes in a row have found it near a threshold.
LANE_ROWS = 15
# Then come these groups, each with a row for every state.
VALUES = 0  # At the step's start.
ENDS = 1  # At the step's end.
BEFORE_LAST = 2  # At the last stage but one.
LARGEST = 3  # The largest size so far.
FLOORS = 4  # The size that a state is taken to have until it has a larger one.
BOUNDED = 5  # Whether the state cannot be negative.
TERMS = 6  # Four groups: the terms of the path within the step.
SLOPES = TERMS + 4  # Seven groups: the slopes at the stages.
STATE_GROUPS = SLOPES + 7
# The last rows hold the largest rate so far of each random process.

# A lane's status.
GOING, STIFF, SLIDING, STUCK = range(4)
# What the solver returns, beside a kernel's reasons, when it waits for a step from outside.
NEEDS_STEP = -1

TOLERANCE = 1e-8
