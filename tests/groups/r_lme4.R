# Writes r_lme4.csv from rows.csv, which is schools(context=0.5, of_classes=0.5) of schools.py.
library(lme4)
d <- read.csv("rows.csv")
d$class <- paste(d$school, d$room)
row <- function(name, m, left) {
  v <- c(var(predict(m, re.form = NA)), rev(unlist(VarCorr(m))), left)
  named <- c("ses", "size")
  c(name, signif(c(fixef(m)[named], sqrt(diag(as.matrix(vcov(m))))[named], v[c(1, 2, length(v))] / sum(v)), 6))
}
two <- . ~ ses + size + ave(ses, school) + (1 | school)
linear <- lmer(update(two, y ~ .), d)
nested <- lmer(y ~ ses + size + ave(ses, class) + (1 | school / room), d)
table <- rbind(
  row("linear", linear, sigma(linear)^2),
  row("nested", nested, sigma(nested)^2),
  row("binomial", glmer(update(two, passed ~ .), d, binomial, nAGQ = 15), pi^2 / 3),
  row("poisson", glmer(update(two, visits ~ .), d, poisson, nAGQ = 15), log1p(1 / mean(d$visits)))
)
colnames(table) <- c("model", "ses", "size", "se_ses", "se_size", "predictors", "school", "unexplained")
write.csv(table, "r_lme4.csv", row.names = FALSE, quote = FALSE)
