test_that("a binomial response is written as in glm", {
  expected <- in_python("count / trials ~ a + b", rows, family = "binomial", exposure = "trials")
  expect_same_fit(rod(cbind(count, trials - count) ~ a + b, rows, binomial()), expected)
  expect_same_fit(rod(count / trials ~ a + b, rows, quasibinomial, weights = trials), expected)
  passed <- transform(rows, y = factor(y > 0, c(TRUE, FALSE), c("yes", "no")))
  expect_equal(
    rod_slopes(rod(y ~ a, passed, "binomial"))$slope, coef(glm(y ~ a, binomial, passed))[["a"]],
    tolerance = 0.2
  )
})

test_that("an offset is an exposure, and is in the linear predictor", {
  fit <- rod(count ~ a + offset(log(years)), rows, poisson)
  expected <- in_python("count ~ a", rows, family = "poisson", exposure = "years")
  expect_same_fit(fit, expected)
  logged <- rod(count ~ a + offset(span), transform(rows, span = log(years)), poisson)
  expect_same_fit(logged, expected)
  expect_equal(diff(predict(fit, data.frame(a = 0, years = 1:2), "link")), log(2))
})

test_that("another link is refused", {
  expect_refusal(rod(y > 0 ~ a, rows, binomial("probit")), 'binomial("logit")')
  expect_refusal(rod(years ~ a, rows, Gamma()), 'Gamma("log")')
  expect_refusal(rod(years ~ a, rows, "Gamma"), 'Gamma("log")')
  expect_refusal(rod(years ~ a, rows, gaussian("log")), "log link")
  expect_refusal(rod(years ~ a, rows, inverse.gaussian), "not fitted")
})

test_that("frequencies are repeated rows", {
  table <- as.data.frame(UCBAdmissions)
  expected <- in_python("Admit ~ Gender + Dept", table, family = "binomial", frequency = "Freq")
  expect_same_fit(rod(Admit ~ ., table, binomial, frequency = Freq), expected)
})
