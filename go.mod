module github.com/otnode/otnode

go 1.26
