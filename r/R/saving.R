# A fit lives in Python while R runs, and as a model file once R has written it anywhere.

new_state <- function(session, cells, model_file = NULL) {
  fields <- list(session = session, cells = cells, model_file = model_file)
  state <- list2env(fields, parent = emptyenv())
  # Making the file costs several fits, so it waits until it is needed, if R will say when.
  if (is_told_of_saving()) before_saving(state, model_file_of) else model_file_of(state)
  state
}

# saveRDS() has no method to override. But before R writes an environment it asks whether that is
# a namespace, by reading this name. So `action` runs just in time, and the answer is no.
before_saving <- function(state, action) {
  force(state)
  force(action)
  makeActiveBinding(".__NAMESPACE__.", env = state, function() {
    action(state)
    NULL
  })
}

is_told_of_saving <- function() {
  probe <- new.env(parent = emptyenv())
  before_saving(probe, function(state) state$told <- TRUE)
  serialize(probe, NULL)
  isTRUE(probe$told)
}

model_file_of <- function(state) {
  if (is.null(state$model_file)) {
    state$model_file <- python("model_file", state$session, state$cells)
  }
  state$model_file
}

state_of <- function(fit) {
  if (!inherits(fit, "rod")) refuse("This needs a fit from rod(), not a ", class(fit)[1], ".")
  fit$state
}

session_of <- function(fit) {
  state <- state_of(fit)
  if (reticulate::py_is_null_xptr(state$session)) state$session <- python("load", state$model_file)
  state$session
}

rod_restore <- function(fit, data) {
  content <- model_file_of(state_of(fit))
  sources <- sources_of(data)
  tables <- lapply(sources, build_table, fit$plan, parent.frame(), parent.frame())
  sent <- lapply(tables, function(table) send_table(table$columns))
  session <- python("load", content, sent, kept_for_session(tables[[1]], sources))
  fit$state <- new_state(session, fit$state$cells, content)
  fit
}

rod_python <- function(fit) session_of(fit)$fit

# Python holds this as a pointer that it cannot read, and that saveRDS() cannot follow.
kept_for_session <- function(table, sources) {
  kept <- list2env(list(env = table$env), parent = emptyenv())
  if (length(sources) == 1 && is.null(sources[[1]]$design)) {
    kept$columns <- table$columns
    kept$subset <- table$options$subset
  }
  kept
}

# do.call() puts whole objects into a call, and a formula has its environment.
without_data <- function(expr) {
  if (is.call(expr)) return(as.call(lapply(as.list(unclass(expr)), without_data)))
  if (is.name(expr) || is.pairlist(expr) || (is.atomic(expr) && length(expr) <= 1)) return(expr)
  quote(`(given)`)
}
