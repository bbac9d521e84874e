# Columns on their way to Python, and tables on their way back. reticulate's own conversion loses
# the order of factors, and takes an integer's or a logical's NA for a value.

send_column <- function(x, name) {
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (!is.atomic(x) || is.complex(x) || NCOL(x) != 1) {
    refuse("'", name, "' must have one number, date or category a row. Name a plain column.")
  }
  label <- attr(x, "label", exact = TRUE)
  column <- list(label = if (is.character(label)) label[1], coded = NULL, kind = "number")
  if (inherits(x, "haven_labelled")) {
    codes <- unclass(attr(x, "labels", exact = TRUE))
    if (is.numeric(codes)) column$coded <- list(as.list(as.double(codes)), as.list(names(codes)))
    x <- without_labels(x)
  }
  if (is.character(x)) x <- factor(x)
  if (is.factor(x)) {
    labels <- replace(levels(x), is.na(levels(x)), "<NA>")
    column[c("kind", "levels", "ordered")] <- list("factor", as.list(labels), is.ordered(x))
    values <- replace(as.integer(x) - 1L, is.na(x), -1L)
  } else if (inherits(x, c("Date", "POSIXct"))) {
    column$kind <- "seconds"
    values <- as.double(x) * if (inherits(x, "Date")) 86400 else 1
  } else if (inherits(x, "integer64")) {
    column$kind <- "integer64"
    values <- as.double(unclass(x))
  } else {
    if (is.logical(x)) column$kind <- "logical"
    values <- as.double(x)
  }
  c(column, list(values = as.array(values)))
}

send_table <- function(columns) Map(send_column, columns, names(columns))

# The codes of a labelled vector, with those that SPSS declares missing as NA.
without_labels <- function(x) {
  values <- as.vector(unclass(x))
  span <- attr(x, "na_range")
  if (length(span)) values[which(values >= span[1] & values <= span[2])] <- NA
  replace(values, values %in% attr(x, "na_values"), NA)
}

receive_column <- function(column) {
  values <- as.vector(column$values)
  if (column$kind == "text") return(replace(as.character(values), column$missing, NA))
  values[is.na(values)] <- NA
  if (column$kind != "seconds") return(values)
  if (all(values %% 86400 == 0, na.rm = TRUE)) .Date(values / 86400) else .POSIXct(values, "UTC")
}

receive_table <- function(table, first = NULL) {
  names <- replace(table$names, seq_along(first), first)
  frame <- list2DF(stats::setNames(lapply(table$columns, receive_column), make.unique(names)))
  structure(frame, notes = unlist(table$notes), icc = unlist(table$icc))
}
