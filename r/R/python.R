# Starting Python, calling it, and turning what it says into R's conditions.

loaded <- new.env(parent = emptyenv())

wheel <- function() {
  list.files(system.file("python", package = "retrodoe"), "[.]whl$", full.names = TRUE)
}

# The requirement is a file's address, so no registry is asked for our name.
.onLoad <- function(libname, pkgname) {
  for (path in sub("^/", "", normalizePath(wheel(), "/"))) {
    address <- gsub("%2F", "/", utils::URLencode(path, reserved = TRUE, repeated = TRUE))
    address <- sub("^([A-Za-z])%3A", "\\1:", address)
    reticulate::py_require(paste0("retrodoe[impute] @ file:///", address), ">=3.11,<3.14")
  }
}

bridge <- function() {
  if (is.null(loaded$bridge)) {
    if (!length(wheel())) refuse("Install the tarball that `make r-package` builds, not r/ itself.")
    python <- reticulate::py_config()$python
    found <- tryCatch(reticulate::import("retrodoe")$`__version__`, error = function(e) "none")
    wanted <- strsplit(basename(wheel()), "-")[[1]][2]
    if (found != wanted) {
      refuse(
        "reticulate is using ", python, ", which lacks retrodoe ", wanted, ". Restart R, and run ",
        "Sys.setenv(RETICULATE_PYTHON = \"managed\") first. Or install '", wheel(), "' there."
      )
    }
    # Unlike an import, this writes no byte code into the R library.
    script <- system.file("python", "retrodoe_r.py", package = "retrodoe")
    loaded$bridge <- reticulate::import("runpy")$run_path(script, run_name = "retrodoe_r")
  }
  loaded$bridge
}

python <- function(name, ...) {
  outcome <- bridge()$attempt(name, list(...))
  for (text in outcome$warnings) caution(text)
  if (!is.null(outcome$error)) refuse(outcome$error)
  outcome$value
}

refuse <- function(...) stop(errorCondition(paste0(...), class = "rod_error"))

caution <- function(...) warning(warningCondition(paste0(...), class = "rod_warning"))

# An option as Python takes it: a named vector is a dict, and NA is None.
as_option <- function(x) {
  if (inherits(x, "rod")) return(session_of(x))
  if (inherits(x, "POSIXt")) x <- format(as.POSIXct(x), "%Y-%m-%d %H:%M:%OS6", tz = "UTC")
  if (inherits(x, c("factor", "Date"))) x <- stats::setNames(as.character(x), names(x))
  if (is.list(x) || length(x) > 1 || !is.null(names(x))) return(lapply(x, as_option))
  if (length(x) && !is.na(x)) as.vector(x)
}

options_of <- function(...) lapply(list(...), as_option)
