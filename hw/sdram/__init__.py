"""Long delays in a board's SDRAM: the delay lines, their controller, and a model of the part."""
