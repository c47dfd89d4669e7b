"""The constants of Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011), which compiled code and NumPy code share."""

MULTIPLIER_0 = 0xD2511F53
MULTIPLIER_1 = 0xCD9E8D57
# What each round adds to the two halves of the key.
INCREMENT_0 = 0x9E3779B9
INCREMENT_1 = 0xBB67AE85
ROUNDS = 10
# The mask of a word's 32 bits.
LOW = 0xFFFFFFFF
