# Writes the R files in this folder. The tests do not run it.
suppressMessages(library(ergm))
m <- matrix(0,4,4); m[cbind(c(1,2,3,1),c(2,3,4,3))] <- 1
net <- network(m, directed=TRUE); net %v% "g" <- c("a","a","b","b"); network.vertex.names(net) <- c("oak","elm","ash","fir")
net %e% "years" <- c(1,2,3,4)
kin <- network.initialize(4, directed=FALSE); add.edges(kin, c(1,2,1), c(2,3,4)); kin %e% "closeness" <- c(.5,.25,.125)
net %n% "kin" <- kin
net %ergmlhs% "constraints" <- ~bd(maxout = 2L, minin=-1) + blocks(~g == "a" & !(x[1] %in% 1:3), levels2 = c(TRUE, NA, 0.5)) - Dyads(fix=~nodematch("g"))
save(net, file="constrained.rda")

m <- matrix(c(0,1,0, 0,0,NA, 1,1,0), 3, byrow=TRUE, dimnames=list(c("oak","elm","ash"),c("oak","elm","ash")))
plain <- unname(m); logical <- m > 0; storage.mode(m) <- "integer"
columns <- m; rownames(columns) <- NULL
waves <- array(c(m, t(m)), c(3,3,2), dimnames=c(dimnames(m), list(c("spring","autumn"))))
ties <- data.frame(from=factor(c("oak","elm","ash","ash")), to=c("elm","ash","oak","elm"), tie=c(1L,NA,1L,1L))
ends <- cbind(c("oak","ash","ash"), c("elm","oak","elm"))
frame <- as.data.frame(m)
sparse <- Matrix::Matrix(m, sparse=TRUE)
sym <- Matrix::Matrix(matrix(c(0,1,1,0),2), sparse=TRUE)
people <- data.frame(name=c("ash","elm","oak","fir"), age=c(30,40,50,NA), born=as.Date("2000-01-01"))
rn <- data.frame(age=c(30,40,50), row.names=c("ash","elm","oak"))
tb <- structure(ties, class=c("tbl_df","tbl","data.frame"))
f <- function(x) x + 1; ages <- c(a=1,b=2); ls <- list(m, m)
numbered <- cbind(c(1,3,3), c(2,1,2))
save(m, plain, logical, columns, waves, ties, ends, numbered, frame, sparse, sym, people, rn, tb, f, ages, ls,
     file="workspace.rda")

people <- data.frame(id=c(1,2,3,4), rank=factor(c("low","high","mid","low"), levels=c("low","mid","high","none")))
net <- as.network(data.frame(from=c(1,2,3,1), to=c(2,3,4,3)), vertices=people, directed=FALSE)
net %n% "kin" <- kin
saveRDS(net, "factor.rds")
