# R's generics. The generics fix the dotted names of their arguments.

print.rod <- function(x, ...) {
  cat(python("text", session_of(x), text_of(x$formula)), "\n", sep = "")
  invisible(x)
}

summary.rod <- function(object, level = 0.95, ...) {
  chkDots(...)
  structure(class = "summary.rod", list(
    text = python("text", session_of(object), text_of(object$formula)), level = level,
    shares = tidy(object, conf.level = level), importance = rod_importance(object, level),
    slopes = rod_slopes(object, level), glance = glance(object)
  ))
}

print.summary.rod <- function(x, digits = 3, ...) {
  cat(x$text, "\n\nShares by predictor, with ", 100 * x$level, "% intervals:\n", sep = "")
  columns <- c("term", "main", "total", "split", "low", "high")
  print(x$importance[columns], digits = digits, row.names = FALSE)
  cat("\nSlopes:\n")
  print(x$slopes, digits = digits, row.names = FALSE)
  invisible(x)
}

tidy.rod <- function(x, conf.int = TRUE, conf.level = 0.95, ...) { # nolint: object_name_linter.
  shares <- table_of(x, "intervals", level = conf.level)
  tests <- table_of(x, "tests")
  tests <- tests[match(shares$term, tests$term), ]
  table <- data.frame(
    term = shares$term, estimate = shares$share, statistic = tests$statistic, p.value = tests$p
  )
  if (conf.int) cbind(table, conf.low = shares$low, conf.high = shares$high) else table
}

glance.rod <- function(x, ...) {
  data.frame(lapply(python("facts", session_of(x)), function(fact) replace(fact, is.na(fact), NA)))
}

anova.rod <- function(object, ..., split = FALSE) {
  if (...length()) refuse("anova() takes one fit. tidy(fit) has a test of each term.")
  table_of(object, "anova", split = split)
}

# The default methods of these three would give NULL.
coef.rod <- function(object, ...) refuse("Use tidy(fit) for shares, or rod_slopes(fit) for slopes.")

fitted.rod <- function(object, ...) predict(object, ...)

residuals.rod <- function(object, ...) refuse("Subtract fitted(fit) from the response.")

nobs.rod <- function(object, ...) rod_python(object)$n

formula.rod <- function(x, ...) stats::as.formula(x$plan$formula, env_of(x))

env_of <- function(fit) {
  kept <- session_of(fit)$from_r
  if (is.null(kept)) globalenv() else kept$env
}

predict.rod <- function(object, newdata = NULL, type = c("response", "link"),
                        interval = c("none", "confidence", "prediction"), level = 0.95, ...) {
  chkDots(...)
  interval <- if (missing(interval) && !missing(level)) "confidence" else match.arg(interval)
  # As in glm, the linear predictor includes an offset.
  has_offset <- match.arg(type) == "link" && length(object$plan$offsets) > 0
  found <- by_row(
    object, "predict", newdata, scale = if (has_offset) "response" else match.arg(type),
    level = if (interval != "none") level,
    interval = if (interval == "prediction") "new" else "mean"
  )
  if (has_offset) log(found) else found
}

by_row <- function(fit, method, newdata, ...) {
  session <- session_of(fit)
  kept <- session$from_r
  if (!is.null(newdata)) {
    columns <- new_columns(fit, as.data.frame(newdata))
  } else if (is.null(kept$columns)) {
    refuse("Give newdata: this fit was saved, or is of a survey design or of imputations.")
  } else {
    used <- stats::complete.cases(kept$columns)
    if (!is.null(kept$subset)) used <- used & kept$columns[[kept$subset]]
    columns <- lapply(kept$columns, function(x) `is.na<-`(x, !used))
  }
  found <- python("by_row", session, method, send_table(columns), options_of(...))
  if (is.list(found)) receive_table(found) else receive_column(list(kind = "", values = found))
}

new_columns <- function(fit, data) {
  columns <- as.list(data[intersect(names(data), c(fit$columns, names(fit$plan$plausible)))])
  for (name in names(fit$recipes)) {
    recipe <- fit$recipes[[name]]
    if (!recipe$by_row) {
      refuse(
        "'", name, "' depends on the other rows, and would mean something else in new ones. ",
        "Make it a column of the data, and fit again."
      )
    }
    # Python says so if it needs a column that is left out here.
    if (all(recipe$needs %in% names(data)) && any(all.vars(recipe$expr) %in% names(data))) {
      env <- list2env(recipe$constants, parent = env_of(fit))
      columns[[name]] <- evaluate(recipe$expr, data, env)
    }
  }
  if (!length(columns)) refuse("newdata has none of the formula's columns.")
  columns
}

plot.rod <- function(x, type = "shares", terms = NULL, ..., file = NULL) {
  type <- match.arg(type, c(
    "shares", "effects", "effect", "interaction", "heatmap", "surface", "contour", "drivers",
    "support", "calibration", "selection", "compare", "method"
  ))
  count <- switch(type, effect = 1, interaction = , heatmap = , surface = , contour = ,
                  support = 2, drivers = length(terms), 0)
  if (length(terms) != count) {
    refuse("The figure \"", type, "\" takes ", count, " of the predictors' names as terms =.")
  }
  terms <- if (type == "drivers" && count) list(as.list(terms)) else as.list(terms)
  draw <- function(path, inches, dpi) {
    canvas <- list(path = path, inches = inches, dpi = dpi)
    python("draw", session_of(x), type, terms, options_of(...), canvas)
  }
  if (!is.null(file)) {
    draw(path.expand(file), NULL, 300)
    return(invisible(x))
  }
  path <- tempfile(fileext = ".png")
  old <- graphics::par(mar = rep(0, 4))
  on.exit({
    graphics::par(old)
    unlink(path)
  })
  graphics::plot.new()
  resolution <- grDevices::dev.size("px")[1] / grDevices::dev.size("in")[1]
  is_page <- grepl("pdf|svg|ps|postscript", names(grDevices::dev.cur()))
  draw(path, graphics::par("pin"), if (is_page) 300 else 2 * resolution)
  edges <- graphics::par("usr")
  graphics::rasterImage(png::readPNG(path, native = TRUE), edges[1], edges[3], edges[2], edges[4])
  invisible(x)
}
