\name{rod}
\alias{rod}
\title{Fit a Retrospective Orthogonal Design}
\description{
  Estimates the mean response on a lattice of the predictors' values, with curves and interactions,
  and divides its variation into shares that no order of terms changes. The shares describe that
  surface as if the predictors were independent. They are not causal.
}
\usage{
rod(formula, data, family = NULL, weights = NULL, subset = NULL,
    clusters = NULL, frequency = NULL, exposure = NULL, order = NULL, ...,
    cells = FALSE)
}
\arguments{
  \item{formula}{\code{response ~ a + b | control}. Predictors stand before the bar and get shares.
    Controls stand after it, and get none. See \sQuote{Formulas}.}
  \item{data}{A data frame or tibble; a design from \code{survey::svydesign} or
    \code{survey::svrepdesign}; a \code{mids} object from \pkg{mice}; or a list of imputed data
    frames or designs.}
  \item{family}{\code{gaussian}, \code{binomial}, \code{poisson} or \code{Gamma("log")}, as for
    \code{\link[stats]{glm}}; or \code{"ordinal"} or \code{"cox"}. Other links are refused. Counts
    and proportions may always be overdispersed, so the quasi families are the same. By default an
    ordered factor is ordinal, \code{Surv()} is Cox's model, another response with \code{strata()} is
    binomial, and a number is Gaussian.}
  \item{weights}{Sampling weights, or precision weights: the errors are robust, and suit both. As in
    \code{glm}, the weights of binomial proportions are their trials.}
  \item{subset}{A condition or row numbers. The other rows stay in a survey's design.}
  \item{clusters}{The units within which rows may be dependent.}
  \item{frequency}{Counts: each row stands for that many independent rows. \code{FALSE} says that
    whole numbers given as \code{weights} are no such counts.}
  \item{exposure}{Each count's time at risk, or each proportion's trials.}
  \item{order}{The highest order of interaction. By default 2, or the formula's if that is higher.}
  \item{...}{Further options, by name.
    \describe{
      \item{\code{imputations}}{A number imputes missing predictors that many times, and pools the
        fits. A name such as \code{".imp"} is the column that numbers imputations in a long table.}
      \item{\code{plausible}}{Plausible values, such as \code{list(math = "PV*MATH")}.}
      \item{\code{missing}}{Codes for no answer, such as \code{list(age = c(98, 99))}.
        \code{list(age = c())} says that every value is real.}
      \item{\code{labels}}{Display names, such as \code{c(educ = "Years of schooling")}.}
      \item{\code{categories}}{A named list of categories in order.}
      \item{\code{reference}}{What each level of a predictor weighs: \code{"marginal"},
        \code{"uniform"}, or as in another fit.}
      \item{\code{method}}{\code{"adaptive"}, or \code{"paper"} for the published procedure.}
      \item{\code{levels}, \code{completion}}{The size of the lattice, and the rule that fills it.}
      \item{\code{test_size}, \code{validation_size}}{The fractions of rows that are held out.}
      \item{\code{seed}}{For folds, intervals and imputing; 0 by default. \code{set.seed} has no
        effect on a fit.}
    }}
  \item{cells}{Whether a saved fit holds the lattice's cells and the groups' effects, from which
    most rows can be read back. See \code{\link{rod_restore}}.}
}
\details{
  \code{weights}, \code{subset}, \code{clusters}, \code{frequency} and \code{exposure} are looked up
  in \code{data} first. They may also be written as \code{"w"} or \code{~w}. Rows with a missing
  value are left out and counted.
}
\section{Formulas}{
  Every curve and every pair is fitted, so \code{a + b}, \code{a * b} and \code{(a + b)^2} are one
  model; \code{order = 1} has main effects alone. As everywhere in R, \code{x^2} is \code{x}. A dot
  is every column without another role, so it leaves out the weights.

  \tabular{ll}{
    \code{(1 | school)}, \code{(1 | district/school)} \tab Random intercepts, also of \code{a:b} \cr
    \code{within(x)}, \code{between(x)} \tab The distance from the group's mean, and that mean \cr
    \code{| factor(id) + state^year} \tab Fixed effects, and one for each combination \cr
    \code{offset(log(t))} \tab The exposure of a count \cr
    \code{cbind(yes, no) ~} \tab Proportions, as for \code{quasibinomial} \cr
    \code{Surv(time, event) ~} \tab Cox's model; also \code{Surv(start, stop, event)} \cr
    \code{strata(g)} \tab A baseline hazard for each; for a binary response, matched sets \cr
    \code{cluster(id)} \tab The same as \code{clusters = id}
  }

  Refused, with the remedy, are an interaction without its main effects, the removal of one or of
  the intercept, squares and splines of a predictor, random slopes and crossed groups.

  Any other function is computed by R. \code{predict} refuses a term that depends on the other rows,
  such as \code{I(x - mean(x))}; \code{scale(x)} keeps its centre and scale.
}
\section{Columns}{
  Factors keep their order, and text is a factor. Slopes of dates and times are per day, and times
  are shown in UTC. A labelled vector from \pkg{haven} is a number, or under \code{factor()} has its
  labels. Its declared missing values are missing. So are codes labelled Refused or the like, with a
  note, where the column stands alone, in arithmetic or under a function such as \code{log}; other
  functions, such as \code{scale} and \code{cut}, see those codes as R does.
}
\section{Survey designs}{
  The errors use the strata, the first-stage clusters and their \code{fpc}, or the replicate weights
  about the full estimate. They follow \code{options(survey.lonely.psu)}, except \code{"average"}.
  A subset is a subpopulation. \code{subset(design, ...)} forgets the names of clusters that it
  empties, so some limits rest on other random draws than under \code{subset =}. Calibration and the \code{fpc} of later stages enter only through
  replicate weights, and otherwise give a warning. Two-phase, \code{pps} and database designs are
  refused.
}
\value{
  An object of class \code{rod}, for \code{\link{summary.rod}}, \code{\link{predict.rod}},
  \code{\link{plot.rod}} and the functions under \sQuote{See Also}. \code{update} works on it.
}
\seealso{
  \code{\link{rod_importance}}, \code{\link{rod_slopes}}, \code{\link{rod_shapley}},
  \code{\link{rod_variance}}, \code{\link{rod_optimum}}, \code{\link{rod_report}},
  \code{\link{rod_survival}}, \code{\link{rod_restore}}
}
\examples{
rod(Ozone ~ Solar.R + Wind + Temp, airquality)

rod(weight ~ Time + Diet + (1 | Chick), ChickWeight)

rod(Survived ~ Class + Sex, as.data.frame(Titanic), binomial, frequency = Freq)

if (requireNamespace("survey", quietly = TRUE)) {
  data(api, package = "survey")
  design <- survey::svydesign(~1, strata = ~stype, weights = ~pw, data = apistrat)
  rod(api00 ~ ell + meals, subset(design, enroll > 300))
}
}
\keyword{models}
\keyword{regression}
