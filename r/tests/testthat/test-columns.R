test_that("factors keep their order, and text is a factor", {
  data <- transform(rows, kind = factor(kind, c("r", "unused", "p", "q")), code = c("10", "2", "3"))
  data$grade <- cut(rows$b, 3, c("low", "mid", "high"), ordered_result = TRUE)
  fit <- rod(y ~ kind + grade, data)
  expect_same_fit(fit, in_python("y ~ kind + grade", data))
  expect_identical(rod_effect(fit, "kind")$kind, c("r", "p", "q"))
  expect_identical(rod_effect(fit, "grade")$grade, c("low", "mid", "high"))
  expect_identical(rod_effect(rod(y ~ code, data), "code")$code, c("10", "2", "3"))
  expect_refusal(rod(y ~ a, transform(rows, a = replace(a, 1, "varies"))), "as.numeric()")
})

test_that("NA of every kind is missing", {
  skip_if_not_installed("bit64")
  skip_if_not_installed("tibble")
  data <- tibble::tibble(
    y = replace(rows$y, 1:2, c(NA, NaN)), whole = replace(rows$count, 3, NA),
    truth = replace(rows$a > 0, 4, NA), text = replace(rows$kind, 5, NA),
    level = replace(rows$region, 6, NA), day = replace(as.Date("2020-01-01") + rows$b * 99, 7, NA),
    big = replace(bit64::as.integer64(rows$years * 1e10), 8, NA),
    time = replace(as.POSIXct("2020-01-01", "Asia/Tokyo") + rows$w * 1e6, 9, NA)
  )
  fit <- rod(y ~ ., data, order = 1)
  expect_equal(nobs(fit), 231)
  expect_same_fit(fit, in_python("y ~ .", data, order = 1L))
  expect_equal(nobs(rod(y ~ addNA(level), data)), 238)
})

test_that("dates come back as dates, and a difference of times keeps its units", {
  days <- as.Date("1960-03-01") + 0:2
  data <- transform(rows, day = days, wait = as.difftime(b, units = "mins"))
  fit <- rod(y ~ day + a, data)
  expect_identical(rod_effect(fit, "day")$day, days)
  expect_identical(rod_optimum(fit, "max", fixed = list(day = days[2]))$setting$day, days[2])
  expect_same_fit(rod(y ~ wait, data), rod(y ~ b, data))
  data$delay <- as.difftime(data$a, units = "hours")
  expect_same_fit(rod(y ~ I(wait + delay), data), rod(y ~ I(60 * b + 3600 * a), data))
})

test_that("haven's labels and missing codes arrive", {
  skip_if_not_installed("haven")
  answer <- replace(as.double(cut(rows$a, 5)), 1:9, rep(c(7, 8, haven::tagged_na("a")), 3))
  codes <- c(Never = 1, Always = 5, Refused = 7)
  data <- transform(rows, sex = haven::labelled(1 + (b > 0.5), c(man = 1, woman = 2)))
  data$answer <- haven::labelled_spss(answer, codes, na_values = 8, label = "How often")
  fit <- rod(y ~ answer + factor(sex), data)
  expect_equal(nobs(fit), 231)
  expect_same_fit(fit, in_python("y ~ answer + factor(sex)", data))
  expect_identical(rod_effect(fit, "factor(sex)")[[1]], c("man", "woman"))
  expect_identical(rod_python(fit)$labels$answer, "How often")
})

test_that("a column that is no plain vector is refused only if it is used", {
  data <- rows
  data$list <- as.list(rows$a)
  expect_equal(nobs(rod(y ~ a, data)), 240)
  expect_refusal(rod(y ~ list, data), "one number, date or category a row")
})
