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

suppressMessages(library(networkDynamic))
dyn <- network.initialize(5, directed=TRUE); network.vertex.names(dyn) <- c("a","b","c","d","e")
add.edges(dyn, c(1,2,3,4,1), c(2,3,4,5,5))
activate.edges(dyn, onset=c(0,0,1,1,2), terminus=c(1,3,2,1,6), e=c(1,2,3,4,1))  # the fifth is always there
activate.vertices(dyn, onset=0, terminus=2, v=3)
activate.vertex.attribute(dyn, "mood", "low", onset=0, terminus=2)
activate.vertex.attribute(dyn, "mood", "high", onset=2, terminus=6)
dyn %n% "net.obs.period" <- list(observations=list(c(0,3), c(5,6)), mode="continuous", time.increment=NA, time.unit="week")
saveRDS(dyn, "dynamic.rds")
for (at in c(0,1,2,5)) print(as.matrix(network.extract(dyn, at=at), matrix.type="edgelist"))

club <- network(matrix(c(0,1,1,0, 1,0,0,0, 1,0,0,1, 0,0,1,0), 4), directed=FALSE)
network.vertex.names(club) <- c("oak","elm","ash","fir")
fit <- suppressMessages(ergm(club ~ edges)); line <- lm(dist ~ speed, head(cars))
f <- compiler::cmpfun(function(x, ...) { for (k in 1:x) if (k > 2) print(sum(k, ...)); function() x })
closure <- f(1); scope <- new.env(); scope$self <- scope; scope$f <- sum; z <- 1i; bytes <- as.raw(0:3)
km <- outer(4:1, 4:1); dimnames(km) <- rep(list(c("fir","ash","elm","oak")[4:1]), 2); km <- km[4:1, 4:1]
covs <- list(near=unname(km) > 4, far=unname(km)); yearly <- list(km, 2 * km)
days <- list(mon=club, tue=NA, wed=club, thu=NULL, note="wet")
people <- data.frame(id=as.character(1:4), rank=factor(c("low","high","mid","low"), c("low","mid","high")))
save(club, fit, line, f, closure, scope, z, bytes, km, covs, yearly, file="fitted.rda", compress="xz")
save(club, f, closure, scope, z, bytes, km, people, days, file="ascii.rda", ascii=TRUE, version=2, compress="xz")
print(summary(club ~ edgecov(km[4:1, 4:1]) + edgecov(covs$far)))
