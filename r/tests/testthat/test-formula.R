test_that("operators have R's meaning", {
  plain <- in_python("y ~ a + b", rows)
  expect_same_fit(rod(y ~ a^2 + b, rows), plain)
  expect_same_fit(rod(y ~ (a + b)^2, rows), plain)
  dot <- rod(y ~ . - z, rows[c("y", "a", "z", "b")])
  expect_same_fit(dot, plain)
  expect_identical(tidy(update(dot, . ~ . - b))$term, "a")
  expect_true("a:b:z" %in% tidy(rod(y ~ a * b * z, rows))$term)
})

test_that("nested groups are written as in lme4", {
  data <- transform(rows, class = 1:2)
  expected <- in_python("y ~ a + (1 | school/class)", data)
  expect_same_fit(rod(y ~ a + (1 | school / class), data), expected)
  expect_same_fit(rod(y ~ a + (1 | class:school) + (1 | school), data), expected)
  fit <- rod(y ~ a + (1 | school:class), data)
  data$both <- interaction(data$school, data$class, sep = ":")
  expect_same_fit(fit, in_python("y ~ a + (1 | both)", data))
  expect_equal(predict(fit, data[1:2, ]), fitted(fit)[1:2])
  expect_refusal(rod(y ~ a + (1 | school) + (1 | kind), data), "crossed")
})

test_that("a dot leaves out the columns that have another role", {
  fit <- rod(y ~ . + (1 | school) | z, rows[c("y", "a", "z", "school", "w")], weights = w)
  expect_identical(tidy(fit)$term, "a")
})

test_that("what would mean something else is refused", {
  expect_refusal(rod(y ~ a:b, rows), "main effects")
  expect_refusal(rod(y ~ kind / a, rows), "main effects")
  expect_refusal(rod(y ~ a * b - a:b, rows), "order = 1")
  expect_refusal(rod(y ~ 0 + a, rows), "intercept")
  expect_refusal(rod(y ~ a | z^2, rows), "I(x^2)")
  expect_refusal(rod(y ~ a + I(a %% 1), rows), "function of 'a'")
  expect_refusal(rod(y ~ splines::ns(a, 3), rows), "without a spline")
  expect_refusal(rod(y ~ a + frailty(school), rows), "frailty")
  expect_refusal(rod(y ~ a + (a | school), rows), "random slope")
  expect_refusal(rod(y ~ a + offset(z), rows), "I(y - z)")
  expect_refusal(rod(cbind(y, z) ~ a, rows), "one response")
  expect_refusal(rod(y ~ A, rows), "Did you mean 'a'?")
})

test_that("R's functions and variables work, in new rows too", {
  limit <- 0.5
  fit <- rod(y ~ scale(a) + ifelse(b > limit, "high", "low"), rows)
  made <- data.frame(y = rows$y, a = c(scale(rows$a)), b = ifelse(rows$b > limit, "high", "low"))
  expected <- in_python("y ~ a + b", made)
  expect_same_fit(fit, expected)
  limit <- 0
  expect_equal(predict(fit, rows[1:3, ]), c(expected$predict(made[1:3, ])), tolerance = 1e-10)
})

test_that("a term that depends on the other rows is not computed for new ones", {
  expect_refusal(predict(rod(y ~ I(a - mean(a)), rows), rows[1:2, ]), "other rows")
  expect_refusal(predict(rod(y ~ cut(a, 3), rows), rows), "other rows")
  expect_refusal(predict(rod(y ~ rows$a, rows), rows), "other rows")
  expect_refusal(rod(y ~ scale(a), rows, missing = list(a = 99)), "Set those codes to NA")
})

test_that("any name is a name", {
  odd <- setNames(rows[c("y", "a", "b", "z")], c("my y", "in", "\u00e2ge", "IN"))
  fit <- rod(`my y` ~ ., odd)
  expect_identical(tidy(fit)$term[1:3], names(odd)[-1])
  expect_same_fit(fit, in_python("y ~ a + b + z", rows))
})

test_that("weights, subset and clusters are found as lm finds them", {
  expected <- in_python(
    "y ~ a", rows, weights = "w", where = "b > 0.2", design = list(clusters = "school")
  )
  expect_same_fit(rod(y ~ a, rows, weights = w, subset = b > 0.2, clusters = school), expected)
  own <- rows$w
  kept <- which(rows$b > 0.2)
  expect_same_fit(rod(y ~ a + cluster(school), rows, weights = own, subset = kept), expected)
  given <- list(y ~ a, rows, weights = own, subset = rows$b > 0.2, clusters = "school")
  expect_same_fit(do.call(rod, given), expected)
  fit <- rod(y ~ a, rows, weights = rows[, "w"], subset = ~ b > 0.2, clusters = ~school)
  expect_same_fit(fit, expected)
})
