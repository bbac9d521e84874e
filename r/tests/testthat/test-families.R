test_that("a binomial response is written as in glm", {
  expected <- in_python("count / trials ~ a + b", rows, family = "binomial", exposure = "trials")
  expect_same_fit(rod(cbind(count, trials - count) ~ a + b, rows, binomial()), expected)
  expect_same_fit(rod(count / trials ~ a + b, rows, quasibinomial, weights = trials), expected)
  passed <- transform(rows, y = factor(y > 0, c(TRUE, FALSE), c("yes", "no")))
  expect_equal(
    rod_slopes(rod(y ~ a, passed, "binomial"))$slope, coef(glm(y ~ a, binomial, passed))[["a"]],
    tolerance = 0.2
  )
  coded <- transform(passed, y = as.integer(y))
  expect_same_fit(rod(factor(y) ~ a, coded, binomial), rod(y ~ a, passed, binomial))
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

test_that("a gamma response has the log link", {
  expected <- in_python("exp(y) ~ a + b", rows, family = "gamma")
  expect_same_fit(rod(exp(y) ~ a + b, rows, Gamma("log")), expected)
})

test_that("an ordered factor is a rating", {
  data <- transform(rows, y = ordered(cut(y, c(-9, 0, 1, 9), c("low", "mid", "high"))))
  fit <- rod(y ~ a + b, data)
  expected <- in_python("y ~ a + b", data)
  expect_same_fit(fit, expected)
  chances <- predict(fit, rows[1:2, ])
  expect_named(chances, c("low", "mid", "high"))
  expect_numbers(chances, expected$predict(rows[1:2, c("a", "b")]))
  limits <- predict(fit, rows[1:2, ], level = 0.9)
  expect_named(limits, c("row", "category", "prediction", "low", "high"))
  expect_equal(limits$prediction[limits$category == "mid"], chances$mid)
  curves <- rod_effect(fit, "a", scale = "response")
  expect_equal(with(curves, low + mid + high), rep(1, nrow(curves)))
})

test_that("Surv() and strata() mean what they do in coxph", {
  skip_if_not_installed("survival")
  data <- transform(survival::lung, start = time / 4)
  expect_same_fit(
    rod(survival::Surv(event = status, time = start, time2 = time) ~ ph.ecog, data),
    in_python("Surv(start, time, status == 2) ~ ph.ecog", data)
  )
  expected <- in_python("Surv(time, status == 2) ~ age + ph.ecog | strata(sex)", data)
  fit <- rod(survival::Surv(time, status) ~ age + ph.ecog + strata(sex), data)
  expect_same_fit(fit, expected)
  expect_match(unlist(rod_python(fit)$notes), "'status == 2'", all = FALSE)
  data$outcome <- survival::Surv(data$time, data$status)
  expect_same_fit(rod(outcome ~ age + ph.ecog | survival::strata(sex), data), expected)
  new <- data[1:2, c("age", "ph.ecog", "sex")]
  curves <- rod_survival(unserialize(serialize(fit, NULL)), new, c(180, 365))
  expect_named(curves, c("180", "365"))
  expect_numbers(curves, expected$survival(new, c(180, 365)))
  expect_numbers(rod_proportionality(fit), expected$proportionality())
  expect_refusal(rod(survival::Surv(time, status, type = "left") ~ age, data), "Only Surv(")
  expect_refusal(rod(outcome ~ age * strata(sex), data), "strata(g)")
  data$status[1] <- 0
  expect_warning(rod(survival::Surv(time, status) ~ sex, data), "Invalid status")
})

test_that("strata() of a binary response are matched sets", {
  expected <- in_python("case ~ spontaneous + induced | strata(stratum)", infert)
  expect_same_fit(rod(case ~ spontaneous + induced + strata(stratum), infert), expected)
})
