# The columns that a formula and its options need, and the formula that Python is given for them.

# `plan` has the parts of the formula, and the expressions for weights and the like.
build_table <- function(source, plan, env, caller) {
  table <- list2env(list(data = source$data, env = env, plan = plan))
  table$columns <- table$recipes <- table$options <- list()
  refuse_numbers_as_text(table$data, plan$predictors)
  each <- function(add, terms) vapply(terms, add, "", table = table)
  sides <- list(
    c(each(add_summand, plan$predictors), each(add_groups, plan$groups)),
    c(each(add_block, plan$blocks), add_strata(table, plan$strata))
  )
  for (role in names(plan$roles)) add_role(table, role, plan$roles[[role]], caller)
  add_offsets(table, plan$offsets)
  response <- add_response(table, plan$response)
  for (pattern in c(unlist(plan$plausible), bridge()$BOOKKEEPING)) {
    add_variables(table, grep(utils::glob2rx(pattern), names(table$data), TRUE, value = TRUE))
  }
  add_variables(table, setdiff(plan$named, names(table$columns)))
  if (!is.null(source$design)) add_design(table, source$design)
  sums <- vapply(Filter(length, sides), paste, "", collapse = " + ")
  table$formula <- paste(response, "~", paste(sums, collapse = " | "))
  table
}

# Adds a column, and gives its name: another, if that one is taken by other values.
add_column <- function(table, name, values) {
  name <- gsub("`", "", name, fixed = TRUE)
  if (name %in% names(table$columns) && !identical(table$columns[[name]], values)) {
    name <- utils::tail(make.unique(c(names(table$columns), name)), 1)
  }
  table$columns[[name]] <- values
  name
}

add_variables <- function(table, names) {
  twice <- intersect(names, names(table$data)[duplicated(names(table$data))])
  if (length(twice)) refuse("Two columns are called '", twice[1], "'. Give them different names.")
  for (name in intersect(names, names(table$data))) table$columns[[name]] <- table$data[[name]]
}

quoted <- function(name) {
  if (make.names(name) == name && !name %in% python_words) name else paste0("`", name, "`")
}

evaluate <- function(expr, data, env, any_length = FALSE) {
  data <- data[intersect(all.vars(expr), names(data))]
  declares <- vapply(data, inherits, NA, "haven_labelled_spss")
  for (at in which(declares)) data[[at]][is.na(without_labels(data[[at]]))] <- NA
  value <- tryCatch(eval(expr, data, env), error = function(e) {
    refuse("Cannot compute '", text_of(expr), "': ", conditionMessage(e), ".")
  })
  if (!any_length && NROW(value) != nrow(data)) {
    refuse("'", text_of(expr), "' must have a value for each of the ", nrow(data), " rows.")
  }
  value
}

add_role <- function(table, role, expr, env) {
  if (role == "frequency" && isFALSE(expr)) return(table$options$frequency <- FALSE)
  value <- evaluate(expr, table$data, env, any_length = role == "subset")
  if (role == "subset" && is.numeric(value)) {
    if (anyDuplicated(value[value > 0])) refuse("subset = repeats rows. Use data[rows, ] instead.")
    value <- seq_len(nrow(table$data)) %in% seq_len(nrow(table$data))[value]
  }
  if (role == "subset" && (!is.logical(value) || length(value) != nrow(table$data))) {
    refuse("subset = takes row numbers, or a condition without quotes, like age >= 25.")
  }
  name <- add_column(table, text_of(without_data(expr)), value)
  if (role == "exposure") add_recipe(table, name, without_data(expr))
  table$options[[role]] <- name
}

add_term <- function(table, expr) {
  used <- all.vars(expr)
  known <- c(names(table$data), names(table$plan$plausible))
  inner <- unbracketed(expr)
  if (called(inner) %in% special_functions) {
    add_variables(table, used)
    inner[[1]] <- as.name(called(inner))
    return(text_of(if (role_of(inner) == "|") call("(", inner) else inner))
  }
  if (is.name(expr) && !used %in% known && is.function(get0(used, table$env, ifnotfound = c))) {
    refuse("There is no column '", used, "'. ", did_you_mean(used, known))
  }
  # R keeps an order in factor(), and has units of its own for lengths of time.
  classes <- c("ordered", "POSIXt", "difftime")
  differs <- vapply(table$data[names(table$data) %in% used], inherits, NA, classes)
  if (all(used %in% known) && (is.name(expr) || (is_shared(expr) && !any(differs)))) {
    add_variables(table, used)
    return(if (is.name(expr)) quoted(used) else text_of(expr))
  }
  quoted(add_computed(table, expr))
}

add_computed <- function(table, expr, name = text_of(expr)) {
  value <- evaluate(expr, table$data, table$env)
  coded <- table$plan$missing
  if (length(coded) && (is.null(names(coded)) || any(all.vars(expr) %in% names(coded)))) {
    refuse("R computes '", name, "' before missing = applies. Set those codes to NA in the data.")
  }
  name <- add_column(table, name, value)
  add_recipe(table, name, stats::makepredictcall(value, expr))
  name
}

# How to compute a column for new rows. x - mean(x) would come out otherwise there, which shows
# in a part of the rows.
add_recipe <- function(table, name, expr) {
  outside <- mget(setdiff(all.vars(expr), names(table$data)), table$env, inherits = TRUE,
                  ifnotfound = list(NULL))
  constants <- Filter(function(x) is.atomic(x) && length(x) == 1, outside)
  agrees <- function(rows) {
    part <- table$data[rows, intersect(all.vars(expr), names(table$data)), drop = FALSE]
    again <- try(suppressWarnings(evaluate(expr, part, table$env)), silent = TRUE)
    if (inherits(again, "try-error")) return(!"$" %in% all.names(expr))
    isTRUE(all.equal(as.vector(again), as.vector(table$columns[[name]])[rows]))
  }
  by_row <- agrees(1) && agrees(nrow(table$data)) && agrees(seq_len(nrow(table$data) %/% 2))
  needs <- intersect(all.vars(expr), names(table$data))
  table$recipes[[name]] <- list(expr = expr, needs = needs, constants = constants, by_row = by_row)
}

# terms() drops the brackets of (x > 0), which a sum needs.
add_summand <- function(table, expr) {
  add_term(table, if (grepl("^[<>=!]", called(expr))) call("(", expr) else expr)
}

add_block <- function(table, expr) {
  paste(vapply(split_powers(expr), add_summand, "", table = table), collapse = "^")
}

add_groups <- function(table, expr) {
  bar <- unbracketed(expr)
  if (!identical(bar[[2]], 1)) return(add_term(table, expr))
  add <- function(level) {
    if (is.name(level)) return(add_term(table, level))
    if (called(level) %in% c("+", "-", "*", "(")) return(text_of(level)) # for Python to refuse
    joined <- as.call(c(quote(interaction), split_at(level, ":"), drop = TRUE, sep = ":"))
    quoted(add_computed(table, joined, text_of(level)))
  }
  paste0("(1 | ", paste(vapply(split_at(bar[[3]], "/"), add, ""), collapse = "/"), ")")
}

add_strata <- function(table, strata) {
  parts <- unlist(lapply(strata, function(expr) as.list(expr)[-1]))
  if (!is.null(names(parts))) refuse("strata() takes columns, and no options.")
  texts <- vapply(parts, add_term, "", table = table)
  if (length(parts)) paste0("strata(", paste(texts, collapse = ", "), ")")
}

add_offsets <- function(table, offsets) {
  if (!length(offsets)) return()
  if (!identical(table$plan$family, "poisson") || !is.null(table$options$exposure)) {
    refuse(
      "An offset is fitted for family = poisson, in place of exposure =. Otherwise subtract it ",
      "from a measured response, as in I(y - z) ~ x, or put it after the bar."
    )
  }
  total <- Reduce(function(a, b) call("+", a, b), lapply(offsets, `[[`, 2))
  is_log <- called(total) == "log" && length(total) == 2
  table$options$exposure <- add_computed(table, if (is_log) total[[2]] else call("exp", total))
}

add_response <- function(table, expr) {
  # What R cannot compute, such as a plausible value, is left for add_term() to judge.
  value <- try(suppressWarnings(evaluate(expr, table$data, table$env)), silent = TRUE)
  is_binomial <- identical(table$plan$family, "binomial")
  if (inherits(value, "Surv")) return(add_survival(table, expr))
  if (NCOL(value) > 1) return(add_proportion(table, expr, value, is_binomial))
  # As in glm, the weights of proportions are their trials.
  is_share <- is.numeric(value) && any(unclass(value) > 0 & unclass(value) < 1, na.rm = TRUE)
  if (is_binomial && is_share && is.null(table$options$exposure)) {
    names(table$options) <- sub("weights", "exposure", names(table$options))
  }
  # R's own factor has R's order of levels, and so R's event.
  is_made <- is.factor(value) && is.call(expr)
  text <- if (is_made) quoted(add_computed(table, expr)) else add_term(table, expr)
  table$recipes[[gsub("`", "", text, fixed = TRUE)]] <- NULL
  text
}

add_proportion <- function(table, expr, counts, is_binomial) {
  if (!is_binomial || ncol(counts) != 2 || !is.null(table$options$exposure)) {
    refuse("Fit one response at a time. cbind(successes, failures) needs family = binomial.")
  }
  trials <- unname(rowSums(counts))
  table$options$exposure <- add_column(table, "trials", replace(trials, trials == 0, NA))
  name <- if (called(expr) == "cbind") text_of(expr[[2]]) else "successes"
  quoted(add_column(table, paste(name, "/ trials"), unname(counts[, 1]) / trials))
}

# Surv() decides what the event's codes mean, and warns of those that it does not know.
add_survival <- function(table, expr) {
  value <- evaluate(expr, table$data, table$env)
  if (!attr(value, "type") %in% c("right", "counting")) {
    refuse("Only Surv(time, event) and Surv(start, stop, event) with one kind of event are fitted.")
  }
  names <- c(utils::head(colnames(value), -1), "the event")
  if (called(expr) == "Surv" && length(expr) == ncol(value) + 1 && is.null(names(expr))) {
    names <- vapply(as.list(expr)[-1], text_of, "")
    codes <- evaluate(expr[[length(expr)]], table$data, table$env)
    if (2 %in% unclass(codes)) names[ncol(value)] <- paste(names[ncol(value)], "== 2")
  }
  add <- function(at) quoted(add_column(table, names[at], unname(unclass(value)[, at])))
  paste0("Surv(", paste(vapply(seq_along(names), add, ""), collapse = ", "), ")")
}

# In R text is a factor, which is seldom meant of a column of numbers with a few words in it.
refuse_numbers_as_text <- function(data, predictors) {
  for (name in intersect(as.character(Filter(is.name, predictors)), names(data))) {
    values <- if (is.character(data[[name]])) unique(data[[name]])
    if (sum(!is.na(suppressWarnings(as.numeric(values)))) > max(10, length(values) / 2)) {
      refuse(
        "Column '", name, "' holds numbers as text. Convert it with as.numeric(), or write ",
        "factor(", quoted(name), ") if it is a set of categories."
      )
    }
  }
}
