package cli

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/internal/transport"
)

func certsCommand() *cobra.Command {
	var days uint16
	var caller transport.Caller
	c := &cobra.Command{
		Use: "certs FOLDER", Short: "Make or renew certificates for mutual TLS", Args: takes("a folder"),
		Long:    "Write a --tls folder for each role: client, coordinator and worker. The\nauthority that signs them is kept in FOLDER/authority, and used again next time.",
		Example: "  bdf certs tls\n  bdf certs tls --client cardiology\n  bdf worker --listen :7001 --tls tls/worker",
		RunE: func(c *cobra.Command, args []string) error {
			life := time.Duration(days) * 24 * time.Hour
			if c.Flags().Changed("client") {
				return transport.IssueCaller(args[0], caller, life)
			}
			return transport.Issue(args[0], life)
		},
	}
	c.Flags().Uint16Var(&days, "days", 365, "how long the certificates are valid")
	c.Flags().StringVar(&caller.Name, "client", "", "write only FOLDER/clients/NAME, for the caller of this `name`")
	c.Flags().BoolVar(&caller.Administrator, "admin", false, "with --client, let the caller act on every caller's runs")
	return c
}
