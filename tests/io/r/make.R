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

# A workspace as people save it, and times in a zone.
scaled <- compiler::cmpfun(function(x, by = 2) sapply(x, function(y) by * y))
lazy <- (function(unused) function() 1)(stop())
fitted <- glm(Hill ~ `007`, data = wide)
average <- mean
bytes <- structure(as.raw(1:5), note = "raw")
attached <- as.environment("package:stats")
for (name in paste0("n", 1:1200)) assign(name, 1)
kept <- c("scaled", "lazy", "fitted", "average", "bytes", "attached", paste0("n", 1:1200), "wide")
suppressWarnings(save(list = kept, file = "workspace.RData", compress = "xz"))
zone <- "Europe/Amsterdam"
monthly <- data.frame(time = seq(as.POSIXct("1989-01-01", zone), by = "month", length.out = 36), a = 1:36 %% 7 + 0.5, b = sqrt(1:36))
hourly <- data.frame(time = as.POSIXct("2000-10-28 20:00", zone) + 3600 * 0:99, a = 1:100 %% 7 + 0.5, b = sqrt(1:100))
broken_down <- hourly
broken_down$time <- as.POSIXlt(hourly$time)
save(monthly, hourly, broken_down, file = "zoned.RData")
saveRDS(list(x = 1:2e9), "sequence.rds")
