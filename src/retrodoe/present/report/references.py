"""The works that a report's methods may cite."""

from retrodoe.present.document import Reference

_WORKS = {
    "Barnard & Rubin, 1999": Reference(
        "Barnard, J., & Rubin, D. B. (1999). Small-sample degrees of freedom with multiple "
        "imputation. ",
        "Biometrika, 86",
        "(4), 948\N{EN DASH}955.",
    ),
    "Bell & McCaffrey, 2002": Reference(
        "Bell, R. M., & McCaffrey, D. F. (2002). Bias reduction in standard errors for linear "
        "regression with multi-stage samples. ",
        "Survey Methodology, 28",
        "(2), 169\N{EN DASH}181.",
    ),
    "Benjamini & Hochberg, 1995": Reference(
        "Benjamini, Y., & Hochberg, Y. (1995). Controlling the false discovery rate: A practical "
        "and powerful approach to multiple testing. ",
        "Journal of the Royal Statistical Society, Series B, 57",
        "(1), 289\N{EN DASH}300. https://doi.org/10.1111/j.2517-6161.1995.tb02031.x",
    ),
    "Binder, 1983": Reference(
        "Binder, D. A. (1983). On the variances of asymptotically normal estimators from complex "
        "surveys. ",
        "International Statistical Review, 51",
        "(3), 279\N{EN DASH}292. https://doi.org/10.2307/1402588",
    ),
    "Cox, 1972": Reference(
        "Cox, D. R. (1972). Regression models and life-tables. ",
        "Journal of the Royal Statistical Society, Series B, 34",
        "(2), 187\N{EN DASH}220.",
    ),
    "Efron (1977)": Reference(
        "Efron, B. (1977). The efficiency of Cox's likelihood function for censored data. ",
        "Journal of the American Statistical Association, 72",
        "(359), 557\N{EN DASH}565.",
    ),
    "Fulton et al., 2026": Reference(
        "Fulton, L. V., Fulton, C. P., Sharma, A., & Tomic, A. (2026). ",
        "Retrospective orthogonal design: Response-surface reconstruction from observational data",
        ".",
    ),
    "Grambsch & Therneau, 1994": Reference(
        "Grambsch, P. M., & Therneau, T. M. (1994). Proportional hazards tests and diagnostics "
        "based on weighted residuals. ",
        "Biometrika, 81",
        "(3), 515\N{EN DASH}526.",
    ),
    "Hoeffding, 1948": Reference(
        "Hoeffding, W. (1948). A class of statistics with asymptotically normal distribution. ",
        "The Annals of Mathematical Statistics, 19",
        "(3), 293\N{EN DASH}325. https://doi.org/10.1214/aoms/1177730196",
    ),
    "McCullagh, 1980": Reference(
        "McCullagh, P. (1980). Regression models for ordinal data. ",
        "Journal of the Royal Statistical Society, Series B, 42",
        "(2), 109\N{EN DASH}142.",
    ),
    "Mundlak, 1978": Reference(
        "Mundlak, Y. (1978). On the pooling of time series and cross section data. ",
        "Econometrica, 46",
        "(1), 69\N{EN DASH}85. https://doi.org/10.2307/1913646",
    ),
    "Nakagawa et al., 2017": Reference(
        "Nakagawa, S., Johnson, P. C. D., & Schielzeth, H. (2017). The coefficient of "
        "determination R² and intra-class correlation coefficient from generalized linear "
        "mixed-effects models revisited and expanded. ",
        "Journal of the Royal Society Interface, 14",
        "(134), 20170213. https://doi.org/10.1098/rsif.2017.0213",
    ),
    "Rubin, 1987": Reference(
        "Rubin, D. B. (1987). ",
        "Multiple imputation for nonresponse in surveys",
        ". Wiley. https://doi.org/10.1002/9780470316696",
    ),
    "Satterthwaite, 1946": Reference(
        "Satterthwaite, F. E. (1946). An approximate distribution of estimates of variance "
        "components. ",
        "Biometrics Bulletin, 2",
        "(6), 110\N{EN DASH}114. https://doi.org/10.2307/3002019",
    ),
    "Scheipl et al., 2012": Reference(
        "Scheipl, F., Fahrmeir, L., & Kneib, T. (2012). Spike-and-slab priors for function "
        "selection in structured additive regression models. ",
        "Journal of the American Statistical Association, 107",
        "(500), 1518\N{EN DASH}1532.",
    ),
    "Sobol', 2001": Reference(
        "Sobol', I. M. (2001). Global sensitivity indices for nonlinear mathematical models and "
        "their Monte Carlo estimates. ",
        "Mathematics and Computers in Simulation, 55",
        "(1\N{EN DASH}3), 271\N{EN DASH}280. https://doi.org/10.1016/S0378-4754(00)00270-6",
    ),
    "van Buuren & Groothuis-Oudshoorn, 2011": Reference(
        "van Buuren, S., & Groothuis-Oudshoorn, K. (2011). mice: Multivariate imputation by "
        "chained equations in R. ",
        "Journal of Statistical Software, 45",
        "(3), 1\N{EN DASH}67. https://doi.org/10.18637/jss.v045.i03",
    ),
}


def cited_in(paragraphs: list[str]) -> list[Reference]:
    text = " ".join(paragraphs)
    return [work for citation, work in _WORKS.items() if citation in text]
