library(testthat)
library(retrodoe)

test_check("retrodoe")
