\name{retrodoe-package}
\alias{retrodoe}
\alias{retrodoe-package}
\docType{package}
\title{Order-Free Shares of Variation for Correlated Predictors}
\description{
  Which of several correlated predictors explains how much? Start with \code{\link{rod}}, or with
  \code{vignette("relaimpo", "retrodoe")}.
}
\section{Python}{
  Every number is computed by the Python package of the same name, which is included. On first use
  \pkg{reticulate} downloads Python and the libraries that it needs, some hundreds of megabytes,
  into its cache. The first fits also compile some code, once.

  If \pkg{reticulate} has been pointed at a Python of your own, either run
  \code{Sys.setenv(RETICULATE_PYTHON = "managed")} at the start of the session, or install the wheel
  in \code{system.file("python", package = "retrodoe")} into that Python.
}
\section{Conditions}{
  Errors have the class \code{rod_error}, and warnings the class \code{rod_warning}.
}
\references{
  Fulton, L. V., Fulton, C. P., Sharma, A. and Tomic, A. (2026). \emph{Retrospective Orthogonal
  Design: Response-Surface Reconstruction from Observational Data}. This is an independent
  implementation, and its default method, intervals and tests are not theirs.
}
\keyword{package}
