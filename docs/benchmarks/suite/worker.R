# The worker for R pomp. It evaluates each line of its input.
suppressMessages(library(pomp))

answer <- function(...) {
  values <- c(...)
  numbers <- sub("Inf", "Infinity", sub("NA", "NaN", sprintf("%.17g", values)))
  cat("\n@@ {", paste0('"', names(values), '": ', numbers, collapse = ", "), "}\n", sep = "")
}

# The mean time of as many calls as fill `least` seconds, and the first one's figure.
timed <- function(run, figure = function(result) NA, least = 0) {
  gc()
  began <- proc.time()
  result <- run()
  calls <- 1
  while ((spent <- proc.time() - began)[[3]] < least) {
    run()
    calls <- calls + 1
  }
  c(wall = spent[[3]] / calls, cpu = sum(spent[-3]) / calls, value = figure(result))
}

build <- function(plain) {
  code <- lapply(plain$code, Csnippet)
  pomp(
    as.data.frame(plain$data), times = "time", t0 = plain$t0,
    rinit = code$rinit, dmeasure = code$dmeasure, rmeasure = code$rmeasure,
    rprocess = match.fun(plain$stepper)(code$step, delta.t = plain$delta_t),
    covar = if (length(plain$covar)) covariate_table(as.data.frame(plain$covar), times = "time"),
    partrans = parameter_trans(
      log = plain$log, logit = plain$logit, barycentric = plain$barycentric
    ),
    accumvars = plain$accumvars, statenames = plain$statenames, globals = plain$globals,
    paramnames = names(plain$params), params = unlist(plain$params)
  )
}

known <- list()

measure <- function(file, job, seed, least, cores, evaluations, eval_Np) {
  began <- proc.time()[[3]]
  if (is.null(known[[file]])) {
    plain <- dget(file)
    sizes <- c(plain$walk, lapply(plain$ivps, function(size) call("ivp", size)))
    known[[file]] <<- list(model = build(plain), walk = do.call(rw_sd, sizes))
  }
  model <- known[[file]]$model
  model <- window(model, end = time(model)[job$observations])
  climb <- function(Np) {
    mif2(model, Np = Np, Nmif = job$Nmif, rw.sd = known[[file]]$walk, cooling.fraction.50 = 0.5)
  }
  filters <- function(model, reps, Np) {
    one <- function(rep) logLik(pfilter(model, Np = Np))
    mean(unlist(parallel::mclapply(seq_len(reps), one, mc.cores = cores)))
  }
  run <- switch(job$verb,
    pfilter = function(Np = job$Np) filters(model, job$reps, Np),
    mif = function(Np = job$Np) logLik(climb(Np)),
    simulate = function(Np = job$Np) simulate(model, nsim = Np, format = "arrays")$obs,
    search = function(Np = job$Np) filters(climb(Np), evaluations, eval_Np * Np / job$Np)
  )
  build <- proc.time()[[3]] - began
  if (job$process != "cold" && is.null(known[[file]][[job$verb]])) {
    known[[file]][[job$verb]] <<- suppressWarnings(run(10))  # R loads code on its first use
  }
  set.seed(seed)
  figure <- if (job$verb == "simulate") function(y) mean(abs(y), na.rm = TRUE) else identity
  answer(timed(run, figure, least), build = build)
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) eval(parse(text = line), globalenv())
