# From a data frame to a prediction, in R. Run it from the top folder of a clone:
#
#   pip install . pandas
#   RETICULATE_PYTHON=$(command -v python) Rscript examples/predict.R

mtp2core <- reticulate::import("mtp2core", convert = FALSE)

deliveries <- read.csv("examples/deliveries.csv")
model <- mtp2core$fit(deliveries, shape = "mtp2")$with_tails("auto")

# Name the axes. A position would count from 0, and must be an integer such as 1L.
new <- data.frame(km = c(3, 8, 13, 40))
minutes <- model$conditional_ppf("minutes", new, c(0.05, 0.5, 0.95))

# By way of a list, since an older reticulate cannot convert the arrays of NumPy 2.
minutes <- do.call(rbind, reticulate::py_to_r(minutes$tolist()))
colnames(minutes) <- c("low", "median", "high")
print(cbind(new, round(minutes, 1)))
