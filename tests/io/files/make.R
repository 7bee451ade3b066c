# Writes the R files in this folder. The tests do not run it.
suppressMessages(library(ergm))
m <- matrix(0,4,4); m[cbind(c(1,2,3,1),c(2,3,4,3))] <- 1
net <- network(m, directed=TRUE); net %v% "g" <- c("a","a","b","b"); network.vertex.names(net) <- c("oak","elm","ash","fir")
net %e% "years" <- c(1,2,3,4)
kin <- network.initialize(4, directed=FALSE); add.edges(kin, c(1,2,1), c(2,3,4)); kin %e% "closeness" <- c(.5,.25,.125)
net %n% "kin" <- kin
net %ergmlhs% "constraints" <- ~bd(maxout = 2L, minin=-1) + blocks(~g == "a" & !(x[1] %in% 1:3), levels2 = c(TRUE, NA, 0.5)) - Dyads(fix=~nodematch("g"))
save(net, file="constrained.rda")
