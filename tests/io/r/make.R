# Run in this folder: Rscript make.R
dates <- as.Date("2001-01-13") + 0:2
wide <- data.frame(when = dates, Hill = c(1.5, NA, 4), "007" = c(2, 3.25, 5), check.names = FALSE)
long <- data.frame(time = as.POSIXct(format(dates), tz = "UTC"), site = factor(rep(c("Hill", "007"), each = 3)),
                   value = c(wide$Hill, wide$`007`))
matrix <- as.matrix(wide[-1])
annual <- ts(matrix, start = 1990)
bare <- unname(matrix)
rownames(matrix) <- format(dates)
bundle <- list(rain = wide, coord = rbind("007" = c(lon = 5.5, lat = 52), Hill = c(4, 51)), unit = "mm")
save(wide, long, matrix, annual, bare, bundle, file = "rain.RData")
saveRDS(structure(wide, class = c("tbl_df", "tbl", "data.frame")), "rain.rds")
