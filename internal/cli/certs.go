package cli

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/transport"
)

func certsCommand() *cobra.Command {
	c := &cobra.Command{
		Use: "certs FOLDER", Short: "Make, renew or revoke certificates for mutual TLS", Args: takes("a folder"),
		Long: `Write a --tls folder for each role: client, coordinator and worker. The
authority that signs them is kept in FOLDER/authority, and used again next time.
Give each team its own certificate with --client, so that it sees only its runs.`,
		Example: `  bdf certs tls
  bdf certs tls --client cardiology
  bdf certs tls --client operations --admin
  bdf certs tls --revoke cardiology`,
	}
	var caller transport.Caller
	days := c.Flags().Uint16("days", 365, "how long the certificates are valid")
	c.Flags().StringVar(&caller.Name, "client", "", "make or renew only FOLDER/clients/NAME, for the caller of this `name`")
	c.Flags().BoolVar(&caller.Administrator, "admin", false, "with --client, make the caller an administrator")
	name := c.Flags().String("revoke", "", "refuse every certificate of the caller of this `name`; FOLDER/client is \"shared\"")
	serial := c.Flags().String("revoke-serial", "", "refuse the one certificate with this serial `number`, in hexadecimal")
	c.MarkFlagsMutuallyExclusive("client", "revoke", "revoke-serial")
	c.MarkFlagsMutuallyExclusive("days", "revoke", "revoke-serial")

	c.RunE = func(c *cobra.Command, args []string) error {
		folder := args[0]
		life := time.Duration(*days) * 24 * time.Hour
		switch {
		case c.Flags().Changed("client"):
			return issueCaller(c, folder, caller, life)
		case caller.Administrator:
			return invalid.Errorf("--admin needs --client NAME")
		case c.Flags().Changed("revoke"):
			return revokeCaller(c, folder, *name)
		case c.Flags().Changed("revoke-serial"):
			return revokeSerial(c, folder, *serial)
		}
		return issueRoles(c, folder, life)
	}
	return c
}

func issueRoles(c *cobra.Command, folder string, life time.Duration) error {
	if err := transport.Issue(folder, life); err != nil {
		return err
	}
	for _, role := range []transport.Role{transport.Client, transport.Coordinator, transport.Worker} {
		if err := remarkOnIssued(c, transport.RoleFolder(folder, role)); err != nil {
			return err
		}
	}
	return nil
}

func issueCaller(c *cobra.Command, folder string, caller transport.Caller, life time.Duration) error {
	if err := transport.IssueCaller(folder, caller, life); err != nil {
		return err
	}
	return remarkOnIssued(c, transport.CallerFolder(folder, caller.Name))
}

func remarkOnIssued(c *cobra.Command, tlsFolder string) error {
	description, err := transport.Describe(tlsFolder)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(c.ErrOrStderr(), "Wrote %s: %s\n", tlsFolder, description)
	return err
}

func revokeCaller(c *cobra.Command, folder, name string) error {
	hadCertificate, err := transport.RevokeCaller(folder, name)
	if err != nil {
		return err
	}
	if !hadCertificate {
		remark(c, "", fmt.Sprintf("There is no certificate in %s, so check the spelling.", transport.CallerFolder(folder, name)))
	}
	remarkOnRevoked(c, folder, "the caller "+name)
	return nil
}

func revokeSerial(c *cobra.Command, folder, serial string) error {
	if err := transport.RevokeSerial(folder, serial); err != nil {
		return err
	}
	remarkOnRevoked(c, folder, "that certificate")
	return nil
}

func remarkOnRevoked(c *cobra.Command, folder, what string) {
	remark(c, "", fmt.Sprintf("Revoked %s in %s. If the coordinator has a copy of that folder, such as a Secret, update the copy.",
		what, transport.RoleFolder(folder, transport.Coordinator)))
}
