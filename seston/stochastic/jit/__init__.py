"""The vector type, the compiler with its cache, and the routines that all models share."""
