"""The codes and tables on which the routine for sliding, a model's routine and Python agree.

A surface is where the position of a threshold is at its level. Thresholds that jump on the same surface, as `x > 1` and
`x <= 1` do, share it, and it has the number of the first of them, its leader.

That an empty state passes on only what flows into it is one more threshold, its gate. Below that, nothing leaves it.
"""

# What the routine of a model that slides can be asked to do, beside the tasks of `ode_rows`.
LOCATE = 7  # Find each threshold's gap from its level, and the speed of that gap for the slopes that the block holds.
NOTE_LATEST = 8  # Note the latest value of each measure's formula.

# The places in the array `slide`, which are all integers. The first three are addresses.
MODEL = 0  # The model's routine.
ARGUMENTS = 1  # What that routine is given beside its block.
SETTINGS = 2  # The solver's settings.
THRESHOLDS = 3  # How many there are.
IN_RATES = 4  # How many of them are in the rates. They come first, and only they can lead a surface.
FIRST_GATE = 5  # The first gate. The gates are the last thresholds in the rates.
# Where some runs of rows begin in the block. The model's routine fills a gap and a speed for each threshold.
FIRST_GAP, FIRST_SPEED = 6, 7
# Where a gap is no larger than its pin, formulas see the position on the side -1 or 1 of its level, or with 0 on it.
FIRST_PIN, FIRST_SIDE = 8, 9
CLOCK_SPEED = 10  # The one row that has the speed of time.
FIRST_LATEST = 11
HOLDING = 12  # How many surfaces hold the replicate at present.

# The other places hold the addresses of tables. These have an integer for each threshold.
SURFACE = 13  # The leader of its surface, or FREE.
IS_HOLDING = 14  # Of a leader: whether its surface holds the replicate. If not, the replicate is leaving it.
WAS_PINNED = 15
ORDER = 16  # The leaders of the surfaces that hold, by falling share.
# These have a number for each threshold.
ORIENTATION = 17  # 1 if its position rises with its leader's, or else -1.
BAND = 18  # How large its gap may be, for the replicate to be on its surface.
SHARE = 19  # Of a leader: the share of the time that the replicate spends above its surface.
EARLIER_SHARE = 20
COMES_FROM = 21  # The side on which the replicate last was, until it arrives on the surface. Then zero.
UNKNOWNS = 22  # The right side of the linear equations, and then their solution.
# And these have more.
GRADIENTS = 23  # [threshold, state or else time]
CORNER_SLOPES = 24  # [corner, state]
CORNER_SPEEDS = 25  # [corner, threshold in the rates]
MATRIX = 26  # [rank, rank], for the ranks in ORDER.
MIXED = 27  # Two numbers for each row that is being mixed.
SIZES = 28  # How large each state is taken to be, and then time.
BOUNDED = 29  # The solver's group of that name.
SHORTEST_STEP = 30  # That one number.
PLACES = 31

FREE = -1
