# Makes r_cr2.csv, with R 4.2.2 and clubSandwich 0.5.8. From this folder:
#   python cluster_sample.py | Rscript r_cr2.R > r_cr2.csv
suppressMessages(library(clubSandwich))
d <- read.csv(file("stdin"))

# The rows are multiplied by the roots of their weights, which makes those inverse variances.
case <- function(name, formula, clusters, weights = 1) {
  columns <- model.matrix(formula, d) * sqrt(weights)
  model <- lm(I(d$y * sqrt(weights)) ~ 0 + columns)
  terms <- all.vars(formula)[!all.vars(formula) %in% c("unit", "pair", "person")]
  found <- coef_test(model, "CR2", cluster = clusters, coefs = paste0("columns", terms))
  data.frame(case = name, term = terms, se = found$SE, df = found$df_Satt)
}
rows <- seq_len(nrow(d))

write.csv(rbind(
  case("rows", ~ x + dose + few, rows),
  case("weighted rows", ~ x + dose + few, rows, d$w),
  case("unequal clusters", ~ x + arm, d$unit),
  case("weighted clusters", ~ x + arm, d$unit, d$w),
  case("few treated", ~ x + few, d$unit),
  case("pairs", ~ x + arm + factor(pair), d$unit),
  case("fixed effects", ~ x + law + factor(unit), d$unit),
  case("absorbed in rows", ~ x + dose + factor(person), rows, d$w),
  case("absorbed in clusters", ~ x + law + factor(person), d$unit, d$w),
  case("absorbed across clusters", ~ x + dose + factor(person), (rows + 1) %/% 3)
), row.names = FALSE)
