\name{rod_report}
\alias{rod_report}
\title{Write a Report}
\description{Writes results to adapt for a paper, with tables, figures, methods and diagnostics.}
\usage{
rod_report(fit, file, focus = NULL, sets = NULL)
}
\arguments{
  \item{fit}{A fit from \code{\link{rod}}.}
  \item{file}{A name that ends in \file{.docx} gives a Word document, and any other an HTML page.}
  \item{focus}{The predictors or sets that the study is about, which then lead the results.}
  \item{sets}{Predictors that count as one, such as \code{list(status = c("educ", "income"))}.}
}
\details{The diagnostics spell options, and the call that repeats the fit, as in Python.}
\value{\code{file}, invisibly.}
\examples{
file <- rod_report(rod(breaks ~ wool + tension, warpbreaks), tempfile(fileext = ".docx"))
unlink(file)
}
