"""An interpreter that has imported the scientific stack. The work uses each library once."""

from importlib import import_module

from serve import serve

# Imported by name, so that type-checking needs neither these packages nor stubs for them.
numpy = import_module("numpy")
pandas = import_module("pandas")
stats = import_module("scipy.stats")
linear_model = import_module("sklearn.linear_model")


def analyse() -> str:
    x = numpy.arange(200.0)
    frame = pandas.DataFrame({"x": x, "y": 3 * x + numpy.sin(x)})
    model = linear_model.LinearRegression().fit(x.reshape(-1, 1), frame["y"].to_numpy())
    return f"{frame['y'].mean():.6f} {stats.norm.cdf(1.0):.6f} {model.coef_[0]:.6f}"


if __name__ == "__main__":
    serve(analyse)
