# Fit a list of models with the R package marked on its fastest path, for benchmarks/speed.py.
#
#   Rscript marked_fit.R compile FAMILY
#   Rscript marked_fit.R fit FAMILY DATA.csv MODELS.csv RESULTS.csv [GROUP ...]
#
# FAMILY is cjs, multistate or popan. MODELS.csv has a row per model and a column of formulas per parameter,
# in mrlik's names. Each GROUP is a column of the data; popan has an N for each of their combinations.
# Run both commands in one folder: marked loads its template from the working directory.

FAMILIES <- list(
  cjs = list(model = "CJS", template = "cjsre_tmb"),
  multistate = list(model = "MSCJS", template = "multistate_tmb"),
  popan = list(model = "JS")  # marked has no TMB template for it
)
PARAMETERS <- c(phi = "Phi", S = "S", p = "p", psi = "Psi", pent = "pent", N = "N")
VARIABLES <- list(state = quote(stratum), to = quote(tostratum))

# Left to itself, marked compiles its template without optimisation.
compile_template <- function(family) {
  if (is.null(family$template)) return(invisible())
  file <- paste0(family$template, ".cpp")
  file.copy(system.file(file, package = "marked", mustWork = TRUE), file, overwrite = TRUE)
  invisible(TMB::compile(file, flags = "-O2 -Wno-ignored-attributes"))
}

marked_formula <- function(text) {
  as.formula(do.call(substitute, list(str2lang(text), VARIABLES)), env = globalenv())
}

# marked has no code for an occasion that was not sampled. A dot gives a factor of 1 in every state, and so
# does a 0 whose p is fixed at 0. The column `dots` keeps apart the records whose dots differ.
dots_as_zeros <- function(records) {
  records$dots <- factor(gsub("[^.]", "-", records$ch))
  records$ch <- chartr(".", "0", records$ch)
  records
}

with_p_fixed_at_dots <- function(design) {
  occasion <- as.integer(as.character(design$p$time))
  design$p$fix <- ifelse(substring(design$p$dots, occasion, occasion) == ".", 0, NA)
  design
}

# With only the columns that a model uses, marked merges every record that it can.
prepare <- function(records, columns, groups, family) {
  records <- records[c("ch", "freq", union(columns, groups))]
  has_dots <- any(grepl(".", records$ch, fixed = TRUE))
  if (has_dots) records <- dots_as_zeros(records)
  states <- if (family$model == "MSCJS") setdiff(sort(unique(unlist(strsplit(records$ch, "")))), "0")
  data <- process.data(records, model = family$model, groups = groups, strata.labels = states)
  design <- make.design.data(data)
  list(data = data, design = if (has_dots) with_p_fixed_at_dots(design) else design)
}

fit_models <- function(family, data_file, models_file, results_file, groups) {
  suppressPackageStartupMessages(library(marked))
  records <- read.csv(data_file, colClasses = c(ch = "character"), stringsAsFactors = TRUE)
  if (is.null(records$freq)) records$freq <- 1
  models <- read.csv(models_file, colClasses = "character")
  if (family$model == "JS" && length(groups)) models$N <- paste("~", paste(groups, collapse = " * "))
  prepared <- list()
  results <- NULL
  for (row in seq_len(nrow(models))) {
    formulas <- lapply(models[row, , drop = FALSE], marked_formula)
    names(formulas) <- PARAMETERS[names(formulas)]
    columns <- intersect(names(records), unlist(lapply(formulas, all.vars)))
    key <- paste(c("ch", columns), collapse = " ")
    if (is.null(prepared[[key]])) prepared[[key]] <- prepare(records, columns, groups, family)
    fit <- crm(
      prepared[[key]]$data, prepared[[key]]$design,
      model.parameters = lapply(formulas, function(formula) list(formula = formula)),
      use.tmb = !is.null(family$template), hessian = TRUE
    )$results
    results <- rbind(results, data.frame(neg2loglik = fit$neg2lnl, converged = fit$convergence == 0))
  }
  write.csv(results, results_file, row.names = FALSE)
}

arguments <- commandArgs(trailingOnly = TRUE)
family <- FAMILIES[[arguments[2]]]
if (!is.null(family) && arguments[1] == "compile") {
  compile_template(family)
} else if (!is.null(family) && arguments[1] == "fit" && length(arguments) >= 5) {
  groups <- if (length(arguments) > 5) arguments[-(1:5)]
  fit_models(family, arguments[3], arguments[4], arguments[5], groups)
} else {
  stop("expected `compile FAMILY` or `fit FAMILY DATA MODELS RESULTS [GROUP ...]`; see the head of this file")
}
