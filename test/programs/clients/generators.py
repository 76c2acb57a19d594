"""Seeds the global generators, and prints their next numbers in the original and in copies."""

import random

import numpy

import forku

random.seed(1)
numpy.random.seed(1)
print(forku.snapshot("warm").path, random.random(), numpy.random.random())
