fit <- rod(y ~ a + b + kind | z, rows, weights = w)
python <- in_python("y ~ a + b + kind | z", rows, weights = "w")

test_that("the two packages have one version", {
  expect_equal(format(packageVersion("retrodoe")), retrodoe_in_python()$`__version__`)
})

test_that("reticulate is asked for the wheel that is here, and not for a name", {
  asked <- grep("retrodoe", reticulate::py_require()$packages, value = TRUE)
  path <- utils::URLdecode(sub("^retrodoe\\[impute\\] @ file:///", "", asked))
  expect_identical(path, sub("^/", "", normalizePath(wheel(), "/")))
})

test_that("every table has Python's numbers, with the terms in a column", {
  expect_same_fit(fit, python)
  pairs <- list(
    list(anova(fit), python$anova()),
    list(rod_importance(fit, 0.9), python$importance(0.9)),
    list(
      rod_importance(fit, NULL, list(ab = c("a", "b"), k = "kind")),
      python$importance(sets = list(ab = list("a", "b"), k = list("kind")))
    ),
    list(rod_shapley(fit), python$shapley()),
    list(rod_variance(fit), python$variance())
  )
  for (pair in pairs) {
    expect_identical(class(pair[[1]]), "data.frame")
    expect_identical(pair[[1]]$term, reticulate::py_to_r(attr(pair[[2]], "pandas.index")$tolist()))
    expect_numbers(pair[[1]], pair[[2]])
  }
  expect_equal(tidy(fit)$p.value, python$tests()$p, tolerance = 1e-10)
  expect_equal(glance(fit)$r.squared, python$r2, tolerance = 1e-10)
  expect_named(rod_shapley(fit, table = "differences"), c("first", "second", "r2", "low", "high"))
  expect_identical(rod_effect(fit, "kind")$kind, c("p", "q", "r"))
})

test_that("predictions and best settings are Python's", {
  new <- data.frame(a = c(0, 1, NA), b = 0.5, kind = "q", z = 0)
  expect_equal(predict(fit, new), c(python$predict(new[1:2, ]), NA), tolerance = 1e-10)
  limits <- predict(fit, new[1:2, ], interval = "prediction", level = 0.9)
  expect_numbers(limits, python$predict(new[1:2, ], 0.9, "new"))
  best <- rod_optimum(fit, "max", fixed = list(kind = factor("q")), bounds = list(a = c(NA, 1)))
  expected <- python$optimum("max", list(kind = "q"), list(a = list(NULL, 1)))
  expect_equal(c(best$value, best$low), c(expected$value, expected$low), tolerance = 1e-10)
  expect_equal(best$setting[c("a", "kind")], data.frame(a = 1, kind = "q"), tolerance = 1e-3)
  expect_output(print(best), "Highest mean y")
})

test_that("without newdata there is a prediction for each row, NA if it was left out", {
  holes <- transform(rows, y = replace(y, 1, NA))
  some <- rod(y ~ a, holes, subset = b < 0.9)
  expect_equal(predict(some), ifelse(rows$b < 0.9 & !is.na(holes$y), predict(some, rows), NA))
})

test_that("groups are Python's", {
  grouped <- rod(y ~ a + b + (1 | school), rows)
  expected <- in_python("y ~ a + b + (1 | school)", rows)
  expect_same_fit(grouped, expected)
  expect_numbers(rod_variance(grouped), expected$variance())
  expect_numbers(rod_context(grouped), expected$context())
})

test_that("a fit prints, knits and is tabled", {
  expect_output(print(summary(fit)), "ROD \\(adaptive\\): y ~ a \\+ b \\+ kind \\| z.*Slopes")
  skip_if_not_installed("knitr")
  knitted <- knitr::knit(text = c("```{r}", "fit", "```"), quiet = TRUE, envir = environment())
  expect_match(knitted, "## Rows: 240 used")
  skip_if_not_installed("modelsummary")
  skip_if_not_installed("broom")
  table <- modelsummary::modelsummary(fit, "data.frame", statistic = "conf.int")
  first <- tidy(fit)[1, ]
  limits <- sprintf("[%.3f, %.3f]", first$conf.low, first$conf.high)
  expect_identical(table[table$term == "a", "(1)"], c(sprintf("%.3f", first$estimate), limits))
})

test_that("figures reach R's device, or a file", {
  path <- withr::local_tempfile(fileext = ".png")
  withr::with_png(path, plot(fit, "interaction", c("a", "kind")))
  expect_gt(sd(png::readPNG(path)), 0.05)
  path <- withr::local_tempfile(fileext = ".pdf")
  plot(fit, "effects", top = 2, file = path)
  expect_identical(readChar(path, 4), "%PDF")
  expect_refusal(plot(fit, "effect"), "takes 1")
})

test_that("the report is written", {
  path <- withr::local_tempfile(fileext = ".html")
  rod_report(rod(y ~ a, rows, labels = c(a = "Ability")), path, focus = "a")
  expect_match(readLines(path, warn = FALSE), "Ability", all = FALSE)
})
