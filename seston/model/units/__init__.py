"""Units: as people spell them, how they convert, and whether a model's formulas agree in them."""
