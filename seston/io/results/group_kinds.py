"""The kinds of grouping that replicates may have. It imports nothing, so the help can word them quickly."""

# What the groups are, by the kind of grouping.
GROUPS_ARE = {
    "posterior": "independent draws of the posterior",
    "start": "starts from the earlier result",
    "ancestor": "ancestors in the filter",
    "weather": "members of the weather",
}
