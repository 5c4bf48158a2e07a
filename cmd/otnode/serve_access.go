package main

import (
	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/api"
)

// accessFlags say who may call a node.
func accessFlags() []cli.Flag { return nil }

func configureAccess(*cli.Context, *api.Config) error { return nil }
