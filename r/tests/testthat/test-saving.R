saved <- function(fit) unserialize(serialize(fit, NULL))

test_that("a fit opens in a new R process", {
  skip_if_not_installed("callr")
  limit <- 0.5
  fit <- rod(y ~ scale(a) + I(b > limit), rows)
  path <- withr::local_tempfile(fileext = ".rds")
  saveRDS(fit, path)
  use <- function(path, new) {
    library(retrodoe)
    fit <- readRDS(path)
    list(tidy(fit), glance(fit), predict(fit, new, level = 0.9), capture.output(fit))
  }
  expected <- list(tidy(fit), glance(fit), predict(fit, rows[1:2, ], level = 0.9))
  expect_equal(callr::r(use, list(path, rows[1:2, ])), c(expected, list(capture.output(fit))))
})

test_that("a saved fit has no row or identifier, however it was called", {
  data <- transform(rows, school = paste("Academy", school))
  holds <- function(fit, bytes) length(grepRaw(bytes, serialize(fit, NULL), fixed = TRUE)) > 0
  holds_rows <- function(fit) {
    values <- as.list(c(data$y[7], data$w[7], data$a[7]))
    bytes <- c(lapply(values, writeBin, raw(), endian = "big"), lapply(values, writeBin, raw()))
    any(vapply(c(bytes, "Academy 1"), holds, NA, fit = fit))
  }
  formula <- y ~ scale(a) + (1 | school)
  fit <- do.call(rod, list(formula, data, weights = data$w))
  invisible(predict(fit))
  expect_false(holds_rows(fit))
  expect_false(holds_rows(rod_restore(rod(formula, data), data)))
  expect_true(holds_rows(rod(formula, data, cells = TRUE)))
})

test_that("what needs the rows says so, and works once they are back", {
  fit <- rod(y ~ a + (1 | school), rows, weights = w * 2, subset = b > 0.1)
  expect_refusal(rod_shapley(saved(fit)), "rod_restore(fit, data)")
  expect_refusal(predict(saved(fit), rows), "rod_restore(fit, data)")
  restored <- rod_restore(saved(fit), rows)
  expect_equal(rod_shapley(restored), rod_shapley(fit))
  expect_equal(predict(restored), predict(fit))
  expect_refusal(rod_restore(fit, transform(rows, y = rev(y))), "not the rows")
})

test_that("the model file is made when R writes the fit, or at once if R would not say", {
  fit <- rod(y ~ a, rows)
  expect_null(fit$state$model_file)
  path <- withr::local_tempfile()
  save(fit, file = path)
  expect_equal(tidy(get(load(path, opened <- new.env()), opened)), tidy(fit))
  local_mocked_bindings(is_told_of_saving = function() FALSE)
  expect_equal(tidy(saved(saved(rod(y ~ a, rows)))), tidy(fit))
})

test_that("a fit comes out of knitr's cache", {
  skip_if_not_installed("knitr")
  withr::local_dir(withr::local_tempdir())
  page <- c("```{r cache=TRUE}", "fit <- rod(y ~ a, rows)", "```", "`r nobs(fit)`")
  knitr::knit(text = page[1:3], quiet = TRUE, envir = new.env())
  expect_match(knitr::knit(text = page, quiet = TRUE, envir = new.env()), "240$")
})

test_that("a surface that would give rows away is not saved", {
  runs <- transform(expand.grid(p = c("a", "b", "c"), q = c("a", "b", "c")), y = rows$y[1:9])
  fit <- expect_no_warning(rod(y ~ p + q, runs, completion = "main", test_size = 0))
  expect_refusal(anova(saved(fit)), "rod_restore(fit, data)")
  expect_equal(anova(rod_restore(saved(fit), runs)), anova(fit))
})
