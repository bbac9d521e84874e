# Fitting.

fit_options <- c(
  "method", "levels", "completion", "reference", "test_size", "validation_size", "missing",
  "categories", "labels", "imputations", "plausible", "seed"
)

rod <- function(formula, data, family = NULL, weights = NULL, subset = NULL, clusters = NULL,
                frequency = NULL, exposure = NULL, order = NULL, ..., cells = FALSE) {
  if (is.character(formula)) formula <- stats::as.formula(formula, parent.frame())
  if (!inherits(formula, "formula") || length(formula) != 3) {
    refuse("The formula comes first, and has two sides: rod(y ~ a + b, data).")
  }
  check_names(...length(), ...names(), fit_options)
  options <- list(...)
  sources <- sources_of(data)
  roles <- substitute(list(
    weights = weights, subset = subset, clusters = clusters, frequency = frequency,
    exposure = exposure
  ))
  plan <- make_plan(formula, sources[[1]], as.list(roles)[-1], options, parent.frame())
  plan$family <- family_name(family)
  tables <- lapply(sources, build_table, plan, environment(formula), parent.frame())
  first <- tables[[1]]
  options <- c(options, first$options[setdiff(names(first$options), c("subset", "clusters"))])
  options$where <- if (!is.null(first$options$subset)) quoted(first$options$subset)
  options$family <- plan$family
  options$order <- if (is.null(order)) plan$order else order
  design <- if (is.null(first$options$clusters)) first$design else first$options["clusters"]
  session <- python(
    "fit", first$formula, lapply(tables, function(table) send_table(table$columns)), design,
    lapply(options, as_option), kept_for_session(first, sources)
  )
  # Nothing below may hold rows or an environment, since saveRDS would write them.
  plan$roles <- lapply(plan$roles, without_data)
  structure(class = "rod", list(
    call = without_data(match.call()), formula = without_data(formula),
    plan = plan, recipes = first$recipes, columns = names(first$columns),
    state = new_state(session, isTRUE(cells))
  ))
}

check_names <- function(count, given, known) {
  if (count > sum(nzchar(given), na.rm = TRUE)) refuse("Give each further argument its name.")
  remedies <- c(
    offset = "Write + offset(log(t)) in the formula.", design = "Give the design as data.",
    na.action = "Rows with missing values are left out; imputations = 20 keeps them.",
    where = "Use subset =.", strata = "Give a survey::svydesign() as data."
  )
  for (name in setdiff(given, known)) {
    near <- did_you_mean(name, c(names(formals(rod)), known))
    refuse("There is no argument '", name, "'. ", c(stats::na.omit(remedies[name]), near)[1])
  }
}

did_you_mean <- function(name, choices) {
  distances <- utils::adist(name, choices, ignore.case = TRUE)
  paste0("Did you mean '", choices[which.min(distances)], "'?")
}

# Weights and the like may also be given as "w" or ~w.
role_expression <- function(expr, data, env) {
  value <- evaluate(expr, data, env, any_length = TRUE)
  if (inherits(value, "formula")) return(value[[length(value)]])
  if (is.character(value) && length(value) == 1 && value %in% c(names(data), make.names(value))) {
    return(as.name(value))
  }
  if (is.null(value) || isFALSE(value)) value else expr
}

make_plan <- function(formula, source, roles, options, caller) {
  roles <- Filter(Negate(is.null), lapply(roles, role_expression, source$data, caller))
  numbering <- Filter(is.character, options[["imputations"]])
  if (!is.null(source$design) && "." %in% all.vars(formula)) {
    refuse("With a survey design, a dot would take its weights and clusters too. Name the columns.")
  }
  taken <- all.vars(as.expression(roles[names(roles) != "subset"]))
  taken <- c(taken, numbering, if (length(numbering)) ".id")
  formula <- without_dot(formula, setdiff(names(source$data), taken))
  plan <- read_formula(formula, names(source$data))
  clusters <- c(lapply(plan$clusters, `[[`, 2), roles[["clusters"]])
  if (length(clusters) > 1 || "+" %in% vapply(clusters, called, "")) {
    refuse("The clusters are one column. Of nested ones, name the largest.")
  }
  roles$clusters <- if (length(clusters)) clusters[[1]]
  keyed <- lapply(options[intersect(names(options), c("missing", "categories", "labels"))], names)
  c(plan, list(
    formula = formula, roles = roles, named = c(unlist(keyed), numbering),
    missing = options[["missing"]], plausible = options[["plausible"]]
  ))
}

family_name <- function(family) {
  if (identical(family, "Gamma")) family <- stats::Gamma
  if (is.function(family)) family <- family()
  if (!inherits(family, "family")) {
    return(if (is.character(family)) sub("^quasi(binomial|poisson)$", "\\1", family) else family)
  }
  name <- tolower(sub("^quasi(.)", "\\1", family$family))
  link <- c(gaussian = "identity", binomial = "logit", poisson = "log", gamma = "log")[name]
  if (is.na(link)) {
    refuse("The family ", family$family, " is not fitted. Use gaussian, binomial, poisson (which ",
           "allows for overdispersion), Gamma(\"log\"), \"ordinal\" or \"cox\".")
  }
  if (family$link != link) {
    refuse("The ", family$link, " link is not fitted. Use family = ", family$family, "(\"", link,
           "\").")
  }
  name
}
