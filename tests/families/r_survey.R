# Makes r_survey.csv. From this folder:
#   python made_up.py | Rscript r_survey.R > r_survey.csv
suppressMessages(library(survey))
d <- read.csv(file("stdin"))
design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = d)
table <- function(response, formula, family) {
  model <- svyglm(formula, design, family = family)
  data.frame(response, term = names(coef(model)), coef = coef(model), se = SE(model))
}
write.csv(rbind(
  table("y", y ~ a + b + g + z, quasibinomial()),
  table("count", count ~ a + b + g + z + offset(log(time)), quasipoisson())
), stdout(), row.names = FALSE, quote = FALSE)
