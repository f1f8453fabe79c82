"""What follows from a design and its solution: quantities, intervals, averages, and their tables as text."""
