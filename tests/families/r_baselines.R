# Makes r_baselines.csv. From this folder:
#   python baselines.py | Rscript r_baselines.R > r_baselines.csv
suppressMessages({library(MASS); library(sandwich); library(survey)})
d <- read.csv(file("stdin"))
design <- svydesign(~psu, weights = ~w, data = d)
table <- function(case, model, variance = vcov(model)) {
  own <- c("a", "b", "gv", "gw")
  data.frame(case, coef = coef(model)[own], se = sqrt(diag(variance))[match(own, names(coef(model)))])
}
ordinal <- polr(factor(answer) ~ a + b + g, d, Hess = TRUE)
gamma <- glm(cost ~ a + b + g, Gamma("log"), d)
write.csv(rbind(
  table("ordinal", ordinal, sandwich(ordinal)),
  table("ordinal survey", svyolr(factor(answer) ~ a + b + g, design)),
  table("ties", coxph(Surv(month, died) ~ a + b + g, d, robust = TRUE)),
  table("late entry", coxph(Surv(start, stop, died) ~ a + b + g + strata(centre), d, id = seq(a), robust = TRUE)),
  table("small strata", coxph(Surv(time, died) ~ a + b + g + strata(set), d, cluster = set)),
  table("cox survey", svycoxph(Surv(month, died) ~ a + b + g, design)),
  table("one case", clogit(case ~ a + b + g + strata(set), d, method = "efron", cluster = set)),
  table("several cases", clogit(yes ~ a + b + g + strata(set), d)),
  table("gamma", gamma, sandwich(gamma))
), stdout(), row.names = FALSE, quote = FALSE)
