"""The interpreter and next to nothing else."""

from serve import serve

serve(lambda: sum(number * number for number in range(1000)))
