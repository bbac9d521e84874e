rows <- withr::with_seed(1, local({
  n <- 240
  a <- rnorm(n)
  b <- runif(n)
  school <- gl(24, 10)
  years <- runif(n, 1, 3)
  count <- rpois(n, years * exp(a / 2))
  data.frame(
    y = a + sin(4 * b) + rnorm(24)[school] + rnorm(n), a, b, z = rnorm(n), school,
    region = gl(3, 80), kind = sample(c("p", "q", "r"), n, TRUE), w = runif(n, 1, 3), years, count,
    trials = count + rpois(n, 2) + 1
  )
}))

retrodoe_in_python <- function() {
  bridge()
  reticulate::import("retrodoe")
}

# The fit as a Python user makes it. Python reads R's file itself, without our conversion.
in_python <- function(formula, data, ..., design = NULL) {
  python <- retrodoe_in_python()
  write <- function(table) {
    path <- tempfile(fileext = ".rds")
    saveRDS(table, path)
    path
  }
  paths <- if (is.data.frame(data)) write(data) else lapply(unname(data), write)
  on.exit(unlink(unlist(paths)))
  python$fit(formula, paths, design = if (length(design)) do.call(python$Survey, design), ...)
}

expect_numbers <- function(table, expected) {
  numbers <- function(frame) unname(unlist(Filter(is.numeric, frame)))
  testthat::expect_equal(numbers(table), numbers(expected), tolerance = 1e-10)
}

expect_same_fit <- function(fit, expected) {
  if (inherits(expected, "rod")) expected <- rod_python(expected)
  shares <- expected$intervals()[c("share", "low", "high")]
  expect_numbers(tidy(fit)[c("estimate", "conf.low", "conf.high")], shares)
  expect_numbers(rod_slopes(fit), expected$slopes(level = 0.95))
  testthat::expect_equal(nobs(fit), expected$n)
}

expect_refusal <- function(code, words) {
  testthat::expect_error(code, words, fixed = TRUE, class = "rod_error")
}
