"""The sizes and codes that compiled code and its callers agree on."""

from llvmlite.binding import get_host_cpu_features

# Replicates in one vector value. It spans several registers, so that the processor has independent work
# to do while it waits for each result, but few enough that values seldom spill to memory. It changes no result.
WIDTH = 32 if get_host_cpu_features().get("avx512f") else 8
# The same for the Poisson sampler, whose single-precision numbers take half the room.
WIDE = 32
# The same for the ode solver, which often has only one replicate to solve.
NARROW = 8

# Replicates that advance in step. A block is a table of rows of this length: one for each state, and so on.
BLOCK = 128

# Rows of scratch words for each random process: four steps of coarse bits, four of fine bits, one of labels.
WORD_ROWS = 9

# The events for which the exact method draws its random numbers at once.
EVENT_BATCH = 4

# Each round of a selection decides up to this many of a number's 64 bits.
BUCKET_BITS = 9

# The places at the head of a table of stoichiometry, which `Layout.stoichiometry` describes.
STATE_COUNT, REACTION_COUNT, COUNTED_REACTIONS, FIRST_KIND = range(4)

# The places in the table that follows a block's indices, where a step draws in pieces: the address of its scratch
# rows, the number of pieces, and the addresses of the routines that draw for each piece.
SCRATCH, PIECES, COUNTS_ROUTINE, NORMALS_ROUTINE, FACTORS_ROUTINE = range(5)

# The kinds of state.
POPULATION, POOL, SIGNED_POOL = range(3)

# Why a kernel returns early. It returns one of these plus REASONS times the number of the boundary.
STOPPED, BAD_RATE, BAD_CHANGE, BAD_PULSE, ENDLESS_PULSES, ENDLESS_EVENTS = range(1, 7)
REASONS = 8

# The most events that the exact method takes on for one replicate.
MAX_EVENTS = 1e10

# What `draw_variates` makes. The exponential function is there because NumPy's last bit depends on the processor.
UNIFORM, NORMAL, GAMMA, POISSON, BINOMIAL, EXPONENTIAL = range(6)
