from jaxbandit._statistics import fit_slope  # noqa: F401
