skip_if_not_installed("survey")

sampled <- transform(rows, psu = (as.integer(school) - 1) %% 8, size = 40)
units <- list(strata = "region", clusters = "psu", fpc = "size")
design <- survey::svydesign(~psu, strata = ~region, weights = ~w, fpc = ~size, data = sampled,
                            nest = TRUE)

test_that("a design gives its weights, strata, clusters and fpc", {
  expected <- in_python("y ~ a + region", sampled, weights = "w", design = units)
  expect_same_fit(rod(y ~ a + region, design), expected)
  expect_refusal(rod(y ~ a, design, weights = w), "design has the weights")
  expect_refusal(rod(y ~ ., design), "Name the columns")
})

test_that("a subset is a subpopulation, also where it loses whole clusters", {
  expected <- in_python("y ~ a + b", sampled, weights = "w", design = units,
                        where = "psu > 2 and z > -1")
  expect_same_fit(rod(y ~ a + b, design, subset = psu > 2 & z > -1), expected)
  expect_same_fit(rod(y ~ a + b, subset(design, psu > 2 & z > -1)), expected)
  expect_same_fit(rod(y ~ a + b, subset(design, psu > 2), subset = z > -1), expected)
  expect_same_fit(rod(y ~ a + b, design[with(sampled, psu > 2 & z > -1), , drop = FALSE]), expected)
  strata <- survey::svydesign(~1, strata = ~region, weights = ~w, data = sampled)
  expected <- in_python("y ~ a", sampled, weights = "w", design = units[1], where = "z > 0")
  expect_same_fit(rod(y ~ a, subset(strata, z > 0)), expected)
})

test_that("replicate weights keep their scales", {
  replicated <- survey::as.svrepdesign(design, "JKn")
  wide <- cbind(sampled, rep = weights(replicated, "analysis"))
  scales <- list(replicate_weights = "rep.*", scale = 7 / 8 * (1 - 8 / 40))
  expected <- in_python("y ~ a + b", wide, weights = "w", design = scales, where = "psu > 2")
  expect_same_fit(rod(y ~ a + b, subset(replicated, psu > 2)), expected)
})

test_that("what a design's errors leave out is said", {
  totals <- data.frame(kind = c("p", "q", "r"), Freq = 200)
  expect_warning(rod(y ~ a, survey::postStratify(design, ~kind, totals)), "calibration")
  lonely <- survey::svydesign(~school, strata = ~ I(school == 1), weights = ~w, data = rows)
  expect_refusal(tidy(rod(y ~ a, lonely)), "options(survey.lonely.psu")
  withr::local_options(survey.lonely.psu = "adjust")
  remedied <- list(strata = "first", clusters = "school", lonely = "adjust")
  data <- transform(rows, first = school == 1)
  expect_same_fit(rod(y ~ a, lonely), in_python("y ~ a", data, weights = "w", design = remedied))
})

test_that("imputations are pooled", {
  skip_if_not_installed("mice")
  holes <- transform(rows[c("y", "a", "b")], a = replace(a, 1:30 * 7, NA))
  imputed <- mice::mice(holes, m = 3, maxit = 1, seed = 1, printFlag = FALSE)
  expected <- in_python("y ~ a + b", unclass(mice::complete(imputed, "all")))
  expect_same_fit(rod(y ~ a + b, imputed), expected)
  long <- mice::complete(imputed, "long")
  expect_same_fit(rod(y ~ ., long, imputations = ".imp"), expected)
  expect_refusal(rod(y ~ a + b, long), 'Give imputations = ".imp". If')
  expect_same_fit(rod(y ~ a, holes, imputations = 2), in_python("y ~ a", holes, imputations = 2L))
})

test_that("plausible values are pooled", {
  data <- transform(rows, pv1 = y + z, pv2 = y - z)
  plausible <- list(score = "pv*")
  expected <- in_python("score ~ a", data, plausible = plausible)
  expect_same_fit(rod(score ~ a, data, plausible = plausible), expected)
})
