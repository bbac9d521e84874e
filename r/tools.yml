# What `make r-package` and `make test-r` install, with micromamba.
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.13
  - uv
  - r-reticulate>=1.45
  - r-bit64
  - r-broom
  - r-callr
  - r-generics
  - r-haven
  - r-knitr
  - r-lintr
  - r-mice
  - r-modelsummary
  - r-rmarkdown
  - r-survey
  - r-survival
  - r-testthat
  - r-tibble
  - r-withr
