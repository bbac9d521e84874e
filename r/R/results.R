# A fit's tables, its best settings and its report.

table_of <- function(fit, method, ..., names = NULL, first = "term") {
  receive_table(python("table", session_of(fit), method, as.list(names), options_of(...)), first)
}

# A set of one predictor is still a list.
as_sets <- function(sets) if (!is.null(sets)) lapply(sets, as.list)

rod_importance <- function(fit, level = 0.95, sets = NULL) {
  table_of(fit, "importance", level = level, sets = as_sets(sets))
}

rod_slopes <- function(fit, level = 0.95, scale = "link") {
  table_of(fit, "slopes", level = level, scale = scale)
}

rod_effect <- function(fit, terms, level = 0.95, scale = "link") {
  is_stacked <- identical(scale, "response") && rod_python(fit)$family == "ordinal"
  if (is_stacked && missing(level)) level <- NULL
  table_of(fit, "effect", level = level, scale = scale, names = terms, first = NULL)
}

rod_shapley <- function(fit, level = 0.95, sets = NULL, linear = FALSE, table = "values") {
  table_of(
    fit, "shapley", level = level, sets = as_sets(sets), linear = linear, table = table,
    first = if (!identical(table, "differences")) "term"
  )
}

rod_variance <- function(fit, level = 0.95) table_of(fit, "variance", level = level)

rod_context <- function(fit, level = 0.95) table_of(fit, "context", level = level)

rod_proportionality <- function(fit) table_of(fit, "proportionality")

rod_survival <- function(fit, newdata, times) {
  by_row(fit, "survival", newdata, times = as.list(unname(times)))
}

rod_optimum <- function(fit, goal, fixed = NULL, bounds = NULL, level = 0.95) {
  options <- options_of(goal = goal, fixed = fixed, bounds = bounds, level = level)
  best <- python("optimum", session_of(fit), options)
  best$setting <- receive_table(best$setting)
  best$range <- receive_table(best$range, "term")
  best$notes <- as.character(best$notes)
  structure(best, class = "rod_optimum")
}

print.rod_optimum <- function(x, ...) {
  cat(x$text, "\n", sep = "")
  invisible(x)
}

rod_report <- function(fit, file, focus = NULL, sets = NULL) {
  options <- options_of(focus = focus, sets = as_sets(sets))
  python("report", session_of(fit), path.expand(file), options)
  invisible(file)
}
