# Survey designs and imputations, as data frames.

# One source for each imputation, with its `data` and any `design`.
sources_of <- function(data) {
  if (is.data.frame(data)) return(list(list(data = as.data.frame(data))))
  if (inherits(data, c("pps", "twophase", "twophase2", "DBIsvydesign", "DBIrepdesign"))) {
    refuse("A design of class ", class(data)[1], " is not fitted. Use svydesign() without pps =, ",
           "or svrepdesign(), on a data frame.")
  }
  if (inherits(data, c("survey.design2", "svyrep.design"))) {
    loadNamespace("survey")
    return(list(list(data = as.data.frame(data$variables), design = data)))
  }
  if (inherits(data, "mids")) data <- mice::complete(data, "all")
  if (inherits(data, "imputationList")) data <- data$imputations
  if (inherits(data, "svyimputationList")) data <- data$designs
  if (!is.list(data) || !length(data) || !all(vapply(data, is.list, NA))) {
    refuse("data must be a data frame, a survey design, a mids object or a list of imputations.")
  }
  unlist(lapply(unname(data), sources_of), recursive = FALSE)
}

add_design <- function(table, design) {
  if (any(c("weights", "clusters") %in% names(table$options))) {
    refuse("The survey design has the weights and the clusters. Give them there alone.")
  }
  if (inherits(design, "svyrep.design")) add_replicates(table, design) else add_units(table, design)
}

add_replicates <- function(table, design) {
  full <- as.double(unlist(stats::weights(design, "sampling")))
  each <- unname(as.matrix(stats::weights(design, "analysis")))
  table$options$weights <- add_column(table, "weights", full)
  add <- function(at) add_column(table, paste0("replicate", at), each[, at])
  methods <- c(JK1 = "jackknife", JKn = "jackknife", BRR = "brr", Fay = "brr", ACS = "sdr")
  table$design <- list(
    replicate_weights = lapply(seq_len(ncol(each)), add),
    replicate_method = as_option(unname(
      if (grepl("bootstrap", design$type)) "bootstrap" else methods[design$type]
    )),
    scale = as.list(design$scale * unname(design$rscales))
  )
}

add_units <- function(table, design) {
  if (!is.null(design$postStrata)) {
    caution(
      "The calibrated weights are used, but the errors do not allow for the calibration. To ",
      "allow for it, calibrate the result of as.svrepdesign()."
    )
  }
  if (NCOL(design$fpc$popsize) > 1) {
    caution(
      "Only the first stage and its fpc enter the errors, which are too small if much of it was ",
      "sampled. Leave out fpc =, or use as.svrepdesign(type = \"mrbbootstrap\")."
    )
  }
  strata <- design$strata[[1]]
  units <- design$cluster[[1]]
  stratum <- match(strata, unique(strata))
  is_first <- !duplicated(match(units, units) + length(units) * as.double(stratum))
  # subset() deletes rows, but their clusters still count. A row stands in for each one it lost.
  leads <- which(!duplicated(stratum))
  added <- rep(leads, design$fpc$sampsize[leads, 1] - tabulate(stratum[is_first]))
  rows <- c(seq_along(units), added)
  inside <- c(is.finite(design$prob), logical(length(added)))
  if (!all(inside)) add_subpopulation(table, rows, inside, length(added) && !all(is_first))
  # The data's own column is used where it says the same: 1 / (1 / w) is not quite w.
  add <- function(frame, values) {
    own <- table$data[[names(frame)[1]]][rows]
    is_same <- isTRUE(all.equal(as.vector(own), as.vector(values), tolerance = 1e-15))
    add_column(table, names(frame)[1], if (is_same) own else values)
  }
  weights <- 1 / unname(design$prob[rows])
  table$options$weights <- add(design$allprob, replace(weights, weights == 0, 1))
  lonely <- getOption("survey.lonely.psu", "fail")
  table$design <- list(
    strata = if (design$has.strata) add(design$strata, strata[rows]),
    clusters = if (!all(is_first)) {
      add(design$cluster, cluster_labels(units, strata, length(added)))
    },
    fpc = if (length(design$fpc$popsize)) add_column(table, "fpc", design$fpc$popsize[rows, 1]),
    lonely = switch(lonely, adjust = "adjust", remove = , certainty = "certainty", "error")
  )
}

# nest = TRUE puts the stratum before a cluster's own label.
cluster_labels <- function(units, strata, lost) {
  leads <- !duplicated(units)
  prefix <- paste0(strata[leads], ".")
  is_nested <- all(startsWith(as.character(units[leads]), prefix))
  if (!is_nested && !lost) return(units)
  labels <- substring(units[leads], 1 + is_nested * nchar(prefix))
  c(labels[match(units, units[leads])], sprintf("(%d)", seq_len(lost)))
}

add_subpopulation <- function(table, rows, inside, counts_clusters) {
  take <- function(x) {
    kept <- attributes(x)[setdiff(names(attributes(x)), c("names", "dim", "dimnames"))]
    `attributes<-`(unclass(x)[rows], kept)
  }
  table$columns <- lapply(table$columns, take)
  if (!is.null(table$options$subset)) inside <- inside & table$columns[[table$options$subset]]
  name <- paste0("in the subset", if (counts_clusters) ", a lost cluster counting as one row")
  table$options$subset <- add_column(table, name, unname(inside))
}
