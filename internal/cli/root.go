// Package cli is the queuescope command line. Each command has a file of its own.
package cli

import "github.com/spf13/cobra"

// NewCommand returns the root command.
func NewCommand() *cobra.Command {
	root := &cobra.Command{
		Use:          "queuescope",
		Short:        "Tell waiting from service in every tier, from 1% of traces",
		SilenceUsage: true,
	}
	root.AddCommand(newAnalyzeCommand())
	return root
}
