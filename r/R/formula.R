# An R formula, taken apart by R's own rules.

# Python computes these as R does, and then knows the term's column, units and missing codes.
shared_functions <- c(
  "(", "+", "-", "*", "/", "^", "==", "!=", "<", "<=", ">", ">=", "I", "log", "log2", "log10",
  "log1p", "exp", "sqrt", "abs", "sign", "sin", "cos", "floor", "factor", "as.factor", "C",
  "center", "between"
)

# These are no plain functions of the data. Python fits them, or refuses them with the remedy.
special_functions <- c("|", "||", "within", "poly", "Error", "s", "te", "bs", "ns", "rcs", "i")

python_words <- c("and", "or", "not", "in", "True", "False")

# The function that an expression calls, without its package.
called <- function(expr) if (is.call(expr)) sub("^.*::", "", deparse1(expr[[1]])) else ""

text_of <- function(expr) deparse1(expr, control = NULL)

is_shared <- function(expr) {
  if (is.character(expr)) return(!grepl("\\", deparse1(expr), fixed = TRUE))
  if (!is.call(expr)) return(!text_of(expr) %in% c(python_words, "NA", "NaN", "Inf", "NULL"))
  is_operator <- !grepl("[[:alpha:]]", called(expr))
  text_of(expr[[1]]) %in% shared_functions && (is_operator || length(expr) == 2) &&
    is.null(names(expr)) && all(vapply(as.list(expr)[-1], is_shared, NA))
}

split_at <- function(expr, operator) {
  if (called(expr) != operator || length(expr) != 3) return(list(expr))
  c(split_at(expr[[2]], operator), expr[[3]])
}

# What a term is there for: "|" for groups, "offset", "strata", "cluster", or else "".
role_of <- function(expr) {
  name <- sub("||", "|", called(unbracketed(expr)), fixed = TRUE)
  if (name %in% c("|", "offset", "strata", "cluster")) name else ""
}

unbracketed <- function(expr) if (called(expr) == "(") unbracketed(expr[[2]]) else expr

terms_of <- function(right) stats::terms(stats::as.formula(call("~", right)), allowDotAsName = TRUE)

variables_of <- function(right) as.list(attr(terms_of(right), "variables"))[-1]

# A dot stands for the `columns` that have no other role.
without_dot <- function(formula, columns) {
  sides <- split_at(formula[[3]], "|")
  apart <- Filter(function(expr) nzchar(role_of(expr)), variables_of(sides[[1]]))
  columns <- setdiff(columns, all.vars(as.expression(c(formula[[2]], sides[-1], apart))))
  dot <- Reduce(function(a, b) call("+", a, b), lapply(columns, as.name))
  bare <- as.call(as.list(unclass(formula)))
  do.call(substitute, list(bare, list(. = if (length(dot)) dot else 1)))
}

read_formula <- function(formula, columns) {
  sides <- split_at(formula[[3]], "|")
  if (length(sides) > 2) refuse("A formula has at most one bar: y ~ a + b | control.")
  before <- main_effects(sides[[1]])
  every <- c(before, if (length(sides) == 2) lapply(split_at(sides[[2]], "+"), check_block))
  if (any(grepl("^(frailty.*|tt|pspline|ridge)$", vapply(every, called, "")))) {
    refuse(
      "frailty(), tt(), pspline() and ridge() are not fitted. Give groups as clusters = or in ",
      "strata(), and name a predictor plainly: its curve is found without a spline."
    )
  }
  roles <- vapply(every, role_of, "")
  roles[roles == "" & seq_along(every) > length(before)] <- "block"
  check_predictors(every[roles == ""], columns)
  list(
    response = formula[[2]], predictors = every[roles == ""], blocks = every[roles == "block"],
    groups = nested(every[roles == "|"]), offsets = every[roles == "offset"],
    strata = every[roles == "strata"], clusters = every[roles == "cluster"],
    order = max(2, attr(terms_of(sides[[1]]), "order"))
  )
}

# lme4's (1 | a) + (1 | a:b) is (1 | a/b).
nested <- function(groups) {
  bars <- lapply(groups, unbracketed)
  if (length(bars) < 2 || !all(vapply(bars, function(bar) identical(bar[[2]], 1), NA))) {
    return(groups)
  }
  parts <- lapply(bars, function(bar) split_at(bar[[3]], ":"))
  levels <- unique(unlist(parts[order(lengths(parts))]))
  adds_one <- identical(sort(lengths(parts)), seq_along(levels))
  is_chain <- all(vapply(parts, function(own) all(own %in% levels[seq_along(own)]), NA))
  if (!adds_one || !is_chain) return(groups)
  list(call("|", 1, Reduce(function(a, b) call("/", a, b), levels)))
}

# The lattice has all their interactions, so a formula may ask for those and for nothing else.
main_effects <- function(right) {
  terms <- terms_of(right)
  if (!attr(terms, "intercept")) refuse("The intercept is always fitted. Remove '- 1' or '+ 0'.")
  if (!length(attr(terms, "order"))) refuse("The formula needs a predictor.")
  variables <- variables_of(right)
  member <- attr(terms, "factors") > 0
  has_main <- rowSums(member[, attr(terms, "order") == 1, drop = FALSE]) > 0
  roles <- vapply(variables, role_of, "")
  if (any(member[!has_main | nzchar(roles), attr(terms, "order") > 1])) {
    refuse(
      "An interaction needs its predictors' main effects, so a:b alone, a/b and a:strata(g) are ",
      "not fitted. Write a + b, which has their interaction; interaction(a, b) for one factor of ",
      "the combinations; or I(a * b) or I(a / b) for arithmetic."
    )
  }
  if (removes_interaction(right)) {
    refuse("One interaction cannot be removed. For main effects alone, use order = 1.")
  }
  variables[has_main | roles == "offset"]
}

removes_interaction <- function(expr) {
  if (!called(expr) %in% c("+", "-", "(")) return(FALSE)
  (called(expr) == "-" && any(attr(terms_of(expr[[length(expr)]]), "order") > 1)) ||
    any(vapply(as.list(expr)[-1], removes_interaction, NA))
}

check_block <- function(expr) {
  inner <- unbracketed(expr)
  is_crossed <- called(inner) %in% c(":", "*", "/", "+", "-", "%in%")
  if (is_crossed || !all(lengths(lapply(split_powers(inner), all.vars)))) {
    refuse(
      "After the bar, terms only add, so '", text_of(expr), "' is not fitted. Write a^b for an ",
      "effect of each combination, and arithmetic inside I(), like I(x^2)."
    )
  }
  inner
}

split_powers <- function(expr) {
  if (called(expr) == "^") c(expr[[2]], split_powers(expr[[3]])) else list(expr)
}

check_predictors <- function(predictors, columns) {
  for (expr in Filter(function(expr) !called(expr) %in% c("", "between"), predictors)) {
    name <- intersect(all.vars(expr), columns)
    if (length(name) == 1 && name %in% as.character(Filter(is.name, predictors))) {
      refuse(
        "'", text_of(expr), "' is a function of '", name, "', so their shares cannot be told ",
        "apart. Keep '", name, "' alone: its curve is found without squares or splines."
      )
    }
  }
}
