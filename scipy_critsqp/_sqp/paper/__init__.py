"""The algorithms of Izmailov and Rodin as printed, with the paper's step and equation numbers."""
