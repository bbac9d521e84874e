# R CMD check then asks no registry about our name.
options(repos = character())
