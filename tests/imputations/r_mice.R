# Makes r_mice.csv, with R 4.2.2, mice 3.15, mitools 2.4 and survey 4.1. From this folder:
#   python imputed_sample.py | Rscript r_mice.R > r_mice.csv
suppressMessages({library(mice); library(mitools); library(survey)})
long <- read.csv(file("stdin"), stringsAsFactors = TRUE)

pooled <- pool(with(as.mids(long), lm(y ~ x1 + x2 + g)))$pooled
plain <- with(pooled, data.frame(case = "mice", term, estimate, se = sqrt(t), df, lambda))

tables <- imputationList(split(long[long$.imp > 0, ], long$.imp[long$.imp > 0]))
design <- svydesign(~cluster, strata = ~stratum, weights = ~w, data = tables)
fits <- with(design, svyglm(y ~ x1 + x2 + g))
both <- MIcombine(fits, df.complete = degf(design$designs[[1]]))
within <- rowMeans(sapply(fits, function(fit) diag(vcov(fit))))
survey <- data.frame(case = "mitools", term = names(coef(both)), estimate = coef(both),
  se = sqrt(diag(vcov(both))), df = both$df, lambda = 1 - within / diag(vcov(both)))
write.csv(rbind(plain, survey), stdout(), row.names = FALSE, quote = FALSE)
