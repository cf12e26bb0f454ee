# The tests run the bdf program, which must be on the PATH.
library(testthat)
library(bdf)

test_check("bdf")
