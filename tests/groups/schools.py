"""Pupils in classes in schools. `ses` varies at every level, and `size` between schools alone."""

import numpy as np
import pandas as pd


def schools(count=40, seed=0, context=0.0, of_schools=0.7, of_classes=0.0):
    random = np.random.default_rng(seed)
    school = np.repeat(np.arange(count), random.integers(6, 25, count))
    room = random.integers(3, size=len(school))
    level, size, effect = random.normal(size=(3, count))[:, school]
    ses, hours, noise = random.normal(size=(3, len(school)))
    rows = pd.DataFrame({"ses": ses + 0.7 * level, "hours": hours, "size": size, "room": room})
    rows["school"] = [f"school-{at:03}" for at in school]
    rows["mean_ses"] = rows.groupby("school")["ses"].transform("mean")
    mean = 0.6 * rows["ses"] + 0.3 * hours + 0.5 * size + context * rows["mean_ses"]
    mean += of_schools * effect + of_classes * random.normal(size=(count, 3))[school, room]
    rows["passed"] = 1 * (mean + random.logistic(size=len(school)) > 0)
    rows["visits"] = random.poisson(np.exp(mean / 2))
    return rows.assign(y=mean + noise, w=random.uniform(0.5, 2, len(school)))
