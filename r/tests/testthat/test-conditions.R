test_that("errors and warnings are R's, with a remedy that can be pasted", {
  coded <- transform(rows, a = replace(a, 1:6, 99999))
  error <- expect_error(rod(y ~ a, coded), class = "rod_error")
  expect_no_match(conditionMessage(error), "--|Traceback|py_last_error|[{]")
  remedies <- regmatches(error$message, gregexpr("missing = list\\(a = [^.]*", error$message))[[1]]
  fits <- lapply(sprintf("rod(y ~ a, coded, %s)", remedies), function(text) eval(str2lang(text)))
  expect_equal(vapply(fits, nobs, 0), c(234, 240))
  expect_warning(rod(y ~ log(z), rows), "with subset =.", fixed = TRUE, class = "rod_warning")
  expect_refusal(rod(y ~ a, rows, levls = 3), "Did you mean 'levels'?")
})

test_that("messages get R's words, and the user's words stay", {
  in_r <- bridge()$in_r
  expect_identical(
    in_r("'where=True (--x)' isn't it. Give frequency=False (--no-frequency), or write C(x)."),
    "'where=True (--x)' isn't it. Give frequency = FALSE, or write factor(x)."
  )
  expect_identical(
    in_r("Give missing={'a b': [9, 'C(]'], 'c': []} (--missing 'a b=9,C(]' --missing c=)."),
    "Give missing = list('a b' = c(9, 'C(]'), c = c())."
  )
  expect_identical(in_r("Name it in Survey(clusters=) or --clusters."), "Name it in clusters =.")
  expect_identical(in_r("Give design=Survey(clusters='id')."), "Give clusters = 'id'.")
})
