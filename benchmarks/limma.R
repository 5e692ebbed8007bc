# Rscript limma.R AMOUNTS SAMPLES OUT: limma's test of group 0 against group 1.
# AMOUNTS has log2 amounts, and may end with the columns `evidence` (for a trend) and `set` (for CAMERA; 0 is none).
# SAMPLES has a row per column of amounts, with its `group` and any blocks.
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.delim(arguments[1], check.names = FALSE)
samples <- read.delim(arguments[2], colClasses = "factor")
samples$group <- relevel(samples$group, "1")
logs <- as.matrix(table[seq_len(nrow(samples))])
design <- model.matrix(~., samples)

fit <- limma::lmFit(logs, design)
has_trend <- !is.null(table$evidence)
if (has_trend) fit$Amean <- table$evidence
fit <- limma::eBayes(fit, trend = has_trend)
found <- limma::topTable(fit, coef = "group0", number = Inf, sort.by = "none", confint = TRUE)
found <- found[c("logFC", "CI.R", "P.Value", "adj.P.Val")]
if (nlevels(samples$group) > 2) {
  groups <- grep("^group", colnames(design))
  found$F.P.Value <- limma::topTable(fit, coef = groups, number = Inf, sort.by = "none")$P.Value
}
if (!is.null(table$set)) {
  sets <- split(seq_along(table$set), table$set)[-1]
  camera <- limma::camera(logs, sets, design, contrast = "group0", inter.gene.cor = NA, sort = FALSE)
  found$camera <- c(NA, camera$PValue)[table$set + 1]
}
write.table(cbind(table, signif(found, 10)), arguments[3], sep = "\t", quote = FALSE, row.names = FALSE, na = "")
