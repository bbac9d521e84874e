"""Draw the README's figure: python docs/img/make.py"""

from pathlib import Path

from matplotlib.figure import Figure

import retrodoe as rod

fit = rod.fit("log(wage) ~ education + experience", "example:cps1988")
figure = Figure(figsize=(10.5, 2.7), layout="constrained")
shares, education, experience = figure.subplots(1, 3, gridspec_kw={"wspace": 0.07})
fit.plot.shares(ax=shares)
fit.plot.effect("education", ax=education)
fit.plot.effect("experience", ax=experience)
education.set_ylim(experience.get_ylim()[0], education.get_ylim()[1])
experience.sharey(education)
figure.savefig(Path(__file__).with_name("cps1988.png"), dpi=130)
