"""What a worker does with one tile, whichever stage asks: gather its rows, and solve them."""
