# Makes visits.csv, a synthetic cohort with ties, late entry, strata and time-varying weights, and stores R's answers
# for it in visits.json. Run `Rscript visits.R` in this folder. The tests read the two files and need no R.
library(survival); library(sandwich); library(jsonlite)
set.seed(1)
rows <- list()
for (id in 1:150) {
  age <- round(rnorm(1, 50, 10)); site <- sample(c("east", "north", "west"), 1)
  a <- 0; w <- 1
  for (start in sample(0:2, 1, prob = c(0.8, 0.1, 0.1)):7) {
    x <- round(rnorm(1, -0.4 * a), 3); a_prev <- a
    a <- rbinom(1, 1, plogis(-0.7 + 0.7 * x + a_prev))
    w <- round(w * exp(rnorm(1, 0, 0.4)), 4)
    event <- rbinom(1, 1, plogis(-2.3 + 0.5 * x - 0.4 * a + 0.03 * (age - 50)))
    lost <- (1 - event) * rbinom(1, 1, plogis(-2.8 + 0.5 * x))
    rows[[length(rows) + 1]] <- data.frame(id, start, stop = start + 1, event, lost, a, a_prev, x, age, site, w)
    if (event || lost) break
  }
}
write.csv(do.call(rbind, rows), "visits.csv", row.names = FALSE, quote = FALSE)
d <- read.csv("visits.csv")

times <- c(1, 2.5, 4, 7)
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 100)
at <- function(h) approx(h$time, h$hazard, times, method = "constant", yleft = 0, rule = 2)$y
cox <- function(formula, ties) {
  fit <- coxph(formula, d, weights = w, cluster = id, ties = ties, control = tight, model = TRUE)
  h <- basehaz(fit, centered = FALSE)
  list(coef = unname(coef(fit)), robust = fit$var, model = fit$naive.var,
       hazard = if (is.null(h$strata)) at(h) else unname(unlist(lapply(split(h, h$strata), at))))
}
both <- function(formula) list(efron = cox(formula, "efron"), breslow = cox(formula, "breslow"))

logistic <- glm(event ~ a + age + start, quasibinomial, d, weights = w, control = glm.control(epsilon = 1e-14))
curves <- summary(survfit(Surv(start, stop, event) ~ site, d, weights = w, id = id, robust = TRUE, conf.type = "log-log"),
                  times = times)

write_json(list(
  software = paste(R.version.string, "survival", packageVersion("survival"), "sandwich", packageVersion("sandwich")),
  times = times,
  log_rank = as.numeric(coxph(Surv(start, stop, event) ~ site, d, weights = w, cluster = id, ties = "breslow")$rscore),
  plain = both(Surv(start, stop, event) ~ a + x + age + site),
  stratified = both(Surv(start, stop, event) ~ a + x + age + strata(site)),
  logistic = list(coef = unname(coef(logistic)), model = unname(summary(logistic)$cov.unscaled),
                  robust = unname(vcovCL(logistic, cluster = d$id, type = "HC0", cadjust = FALSE))),
  curves = list(survival = curves$surv, se = curves$std.err, lower = curves$lower, upper = curves$upper)
), "visits.json", digits = I(13), auto_unbox = TRUE, pretty = TRUE)
