# The survey's density of schools, from distance.csv. Run it in this folder: Rscript estimate.R
#
# fishlidar gave $density schools per km2, with a CV of $cv.
# Each school's size already allows for q, but the CV below leaves out q's own, of $q_cv.

variance <- "$variance"  # R2 for random lines, O2 for evenly spaced ones (Fewster et al. 2009)
flat <- read.csv("distance.csv", encoding = "UTF-8", na.strings = "")
seen <- !is.na(flat[["object"]])
if (!any(seen)) stop("no school was seen")
if (anyNA(flat[seen, "size"])) stop("the schools have no lengths, so the width searched is unknown")
# A stratum with no area is not in the total. If there is no other, the answer is a density.
if (any(flat[["Area"]] > 0)) flat <- flat[flat[["Area"]] > 0, ]
# Units are numbered as they lie across the stratum, which O2 needs.
flat[["Sample.Label"]] <- match(flat[["Sample.Label"]], unique(flat[["Sample.Label"]]))
w <- max(flat[["half_width"]], na.rm = TRUE)

stratum <- function(rows) {
  n <- tapply(rows[["size"]], rows[["Sample.Label"]], sum, na.rm = TRUE) / (2 * w)
  l <- tapply(rows[["Effort"]], rows[["Sample.Label"]], max)
  k <- length(l)
  squares <- if (variance == "O2") {
    2 * sum((l[-1] * l[-k] / (l[-1] + l[-k]) * diff(n / l))^2)
  } else {
    sum((n - l * sum(n) / sum(l))^2)
  }
  c(area = rows[1, "Area"], mean = sum(n) / sum(l), var = k / (k - 1) * squares / sum(l)^2)
}
strata <- sapply(split(flat, flat[["Region.Label"]]), stratum)
area <- sum(strata["area", ])
weight <- if (area > 0) strata["area", ] / area else 1
density <- sum(weight * strata["mean", ])
cv <- sqrt(sum(weight^2 * strata["var", ])) / density
cat(sprintf("Schools per km2: %.7g\nCV: %.7g\n", density, cv))
if (area > 0) cat(sprintf("Schools: %.7g\n", density * area))

# The same by the package Distance. The beam is a strip, so the detection function is flat:
# without nadj = 0, ds adds a cosine term and doubles the estimate. Read "individuals".
if (requireNamespace("Distance", quietly = TRUE)) {
  fit <- Distance::ds(flat, truncation = w, key = "unif", nadj = 0, er_var = variance)
  print(fit[["dht"]][["individuals"]][["D"]])
}
