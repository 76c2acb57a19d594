"""Imports the scientific stack before the checkpoint, and computes with it afterwards."""

import sys

import numpy
import pandas
import scipy.stats
import sklearn.linear_model

points = numpy.random.default_rng(1).normal(size=(2000, 50))
weights = numpy.arange(50.0)
gram = points.T @ points

print("ready", flush=True)
sys.stdin.readline()

assert numpy.allclose(points.T @ points, gram)
model = sklearn.linear_model.LinearRegression().fit(points, points @ weights)
assert numpy.allclose(model.coef_, weights)
frame = pandas.DataFrame({"key": numpy.arange(1000) % 4, "value": 1})
assert frame.groupby("key")["value"].sum().tolist() == [250] * 4
assert abs(scipy.stats.norm.cdf(0) - 0.5) < 1e-12
print("ok")
