# Makes r_survey.csv, with R 4.2.2 and survey 4.1. From this folder:
#   python survey_sample.py | Rscript r_survey.R > r_survey.csv
suppressMessages(library(survey))
d <- read.csv(file("stdin"), stringsAsFactors = TRUE)

# "yes" minus "no", averaged evenly over b: a contrast of the six cell means.
contrast <- function(design, response = "y") {
  model <- svyglm(as.formula(paste(response, "~ 0 + a:b")), design)
  signs <- rep(c(-1, 1), 3) / 3
  c(estimate = sum(signs * coef(model)), se = sqrt(drop(signs %*% vcov(model) %*% signs)),
    df = degf(model$survey.design))
}
replicated <- function(prefix, ..., keep = TRUE) {
  columns <- d[grep(paste0("^", prefix, "[0-9]"), names(d))]
  design <- svrepdesign(data = d, weights = ~w, repweights = columns, combined.weights = TRUE, mse = TRUE, ...)
  suppressWarnings(contrast(design[keep, ]))
}
with_lonely <- function(remedy) {
  options(survey.lonely.psu = remedy)
  contrast(svydesign(~unit, strata = ~lonely, weights = ~w, data = d))
}
nested <- svydesign(~psu, strata = ~stratum, weights = ~w, nest = TRUE, data = d)

write.csv(rbind(
  weights = contrast(svydesign(~1, weights = ~w, data = d)),
  strata = contrast(svydesign(~1, strata = ~stratum, weights = ~w, data = d)),
  clusters = contrast(svydesign(~unit, weights = ~w, data = d)),
  nested = contrast(nested),
  missing = contrast(nested, "gappy"),
  domain = contrast(subset(nested, unit > 2)),
  jkone = replicated("jkone", type = "JK1", scale = 29 / 30),
  jkn = replicated("jkn", type = "JKn", scale = 1, rscales = rep(0.5, 30)),
  brr = replicated("brr", type = "BRR"),
  fay = replicated("fay", type = "Fay", rho = 0.3),
  sdr = replicated("sdr", type = "successive-difference"),
  boot = replicated("boot", type = "bootstrap"),
  few = contrast(subset(nested, unit < 9)),
  jkfew = replicated("jkone", type = "JK1", scale = 29 / 30, keep = d$unit < 9),
  fpc = contrast(svydesign(~unit, strata = ~stratum, fpc = ~units, weights = ~w, data = d)),
  fractions = contrast(svydesign(~unit, strata = ~lonely, fpc = ~fraction, weights = ~w, data = d)),
  fpc_rows = contrast(svydesign(~1, fpc = ~people, weights = ~w, data = d)),
  certainty = with_lonely("certainty"),
  adjust = with_lonely("adjust")
))
