"""The figures of section 4 of Fulton, Fulton, Sharma and Tomic (2026)."""

# Mean test R² of OLS-ME, POLY and ROD; ROD minus POLY; the percentage of conditions that ROD won.
SCORES = {
    process: dict(zip(("ols", "poly", "rod", "gap", "won"), figures, strict=True))
    for process, figures in {
        "LINEAR": (0.9438, 0.9433, 0.9438, 0.0005, 69.7),
        "QUAD": (0.6831, 0.9579, 0.9580, 0.0001, 55.7),
        "LOGSAT": (0.7802, 0.8336, 0.7893, -0.0442, 0.3),
        "EXP": (0.5488, 0.5648, 0.5249, -0.0399, 2.8),
        "PIECEWISE": (0.8172, 0.8631, 0.8200, -0.0430, 1.1),
        "THRESHOLD": (0.6009, 0.6051, 0.8252, 0.2201, 100.0),
        "HURDLE": (0.3422, 0.4517, 0.3647, -0.0870, 5.1),
        "XOR": (0.0468, 0.2868, 0.6030, 0.3163, 99.4),
        "BUMP": (0.2396, 0.2682, 0.3615, 0.0933, 92.2),
    }.items()
}

# The largest half-range of a mean R²; both are ROD's on XOR.
HALF_RANGES = {"k": 0.047, "rho": 0.081}

# Bias and standard deviation at k = 3, 4, 5 and 6.
COEFFICIENTS = {
    ("LINEAR", "ROD"): ((0.004, 0.031), (-0.001, 0.034), (0.003, 0.036), (0.002, 0.030)),
    ("LINEAR", "OLS"): ((0.001, 0.025), (-0.001, 0.028), (0.003, 0.034), (0.003, 0.032)),
    ("QUAD", "ROD"): ((-0.002, 0.042), (-0.003, 0.043), (-0.001, 0.042), (0.001, 0.067)),
    ("QUAD", "POLY"): ((0.002, 0.046), (0.013, 0.079), (-0.027, 0.122), (-0.031, 0.124)),
    ("THRESHOLD", "ROD"): ((0.014, 0.132), (0.002, 0.127), (0.003, 0.106), (-0.022, 0.138)),
    ("XOR", "ROD"): ((-0.002, 0.028), (-0.001, 0.032), (0.001, 0.032), (0.000, 0.026)),
}

# Percentages of the conditions.
LEVELS = {3: 6.1, 4: 23.0, 5: 7.0, 6: 10.1, 7: 10.0, 8: 43.8}
COMPLETIONS = {"main": 71.4, "idw": 28.6}
TIES = 34.1
IDW_BY_PROCESS = {"LINEAR": 3.3, "QUAD": 70.0}
